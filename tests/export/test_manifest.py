import dataclasses
import json
import shutil

import designs
import numpy as np
import pytest
from references import DATA

import cbgen
from cbgen.estimator.stream import estimate_words
from cbgen.export.manifest import manifest_text
from cbgen.fixedpoint.blocks import KINDS

STORED = sorted((DATA / "manifests").glob("*/*"))


@pytest.mark.parametrize("name", designs.EVERY_BLOCK)
def test_the_manifest_alone_gives_the_core_back(name, tmp_path):
    core = designs.example(name)
    (tmp_path / "cb_filter.json").write_text(manifest_text(core, {}, ""))
    loaded = cbgen.load_core(tmp_path)
    assert (loaded.plan, loaded.options, loaded.accuracy) == (core.plan, core.options, core.accuracy)
    np.testing.assert_array_equal(loaded.reference.response, core.reference.response)


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_manifests_of_every_released_format_still_open(folder):
    core, recorded = cbgen.load_core(folder), np.load(folder / "outputs.npz")
    np.testing.assert_array_equal(core.run(recorded["words"]), recorded["lanes"])
    reference = estimate_words(dataclasses.replace(core.reference, decimation=1), recorded["words"])[:, 0]
    if core.output_bits:
        reference = reference.clip(*np.ldexp(core.plan.limits, -core.output_frac_bits))
    expected = reference[core.first_sample :: core.decimation][: len(recorded["lanes"])]
    assert np.abs(recorded["lanes"][:, 0] * 2.0**-core.output_frac_bits - expected).max() <= core.error_bound
    if core.loadable:
        assert core.image() == recorded["image"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99}, "upgrade cbgen"),
        ({"plan": {"nodes": [{}]}}, "damaged"),
        ({"plan": None}, "damaged"),
        *(({"system": cbgen.chain(2, 8).to_dict() | {key: None}}, f"has no '{key}'") for key in ("eta2", "CT")),
        ({"top": "../x"}, "damaged"),
        ({"first_sample": 1}, "'first_sample' does not match"),
        ({"sources": 3}, "damaged"),
        ({"error_bound": "wide"}, "damaged"),
        ({"error_bound": float("inf")}, "no positive number"),
        ({"format": "1"}, "no version number"),
    ],
)
def test_a_changed_manifest_gets_a_message(change, message, tmp_path):
    manifest = json.loads((STORED[0] / "cb_filter.json").read_text())
    (tmp_path / "cb_filter.json").write_text(json.dumps(manifest | change))
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.load_core(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_by_an_editor_opens(encoding, tmp_path):
    text = (STORED[0] / "cb_filter.json").read_text()
    (tmp_path / "cb_filter.json").write_text(text, encoding=encoding, newline="\r\n")
    assert cbgen.load_core(tmp_path).plan == cbgen.load_core(STORED[0]).plan


def test_no_core_or_several_get_a_message(tmp_path):
    with pytest.raises(cbgen.CbgenError, match="no manifest"):
        cbgen.load_core(tmp_path)
    (tmp_path / "a.json").write_text('{"format": 1,}')
    with pytest.raises(cbgen.CbgenError, match="not JSON.*line 1"):
        cbgen.load_core(tmp_path)
    for name in ("a.json", "b.json"):
        shutil.copy(STORED[0] / "cb_filter.json", tmp_path / name)
    with pytest.raises(cbgen.CbgenError, match="several cores"):
        cbgen.load_core(tmp_path)


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_core_is_written_again_with_the_same_keys_and_integers(folder):
    stored = json.loads((folder / "cb_filter.json").read_text())
    again = json.loads(manifest_text(cbgen.load_core(folder), stored["sha256"], stored["command"]))
    assert again.keys() >= stored.keys()
    assert again["estimated_resources"].keys() == stored["estimated_resources"].keys()
    for key in ("plan", "options", "accuracy", "system"):
        assert holds(again[key], stored[key])


@pytest.mark.parametrize(("name", "gain"), [("format3/mash", 0.9983), ("format4/flat", 1.0)])
def test_a_stored_core_keeps_its_own_flat_filter_also_once_it_is_written_again(name, gain, tmp_path):
    (tmp_path / "cb_filter.json").write_text(manifest_text(cbgen.load_core(DATA / "manifests" / name), {}, ""))
    assert cbgen.load_core(tmp_path).reference.fir.sum() == pytest.approx(gain, abs=1e-4)


def test_what_the_manifest_says_was_asked_for_is_an_attribute_of_the_core(small_core):
    asked = cbgen.load_core(small_core(post_filter=True, interpolate=2, pins=True))
    plain = cbgen.load_core(small_core())
    assert [(core.post_filter, core.interpolation, core.pins) for core in (asked, plain)] == [
        (True, 2, True),
        (False, 1, False),
    ]


def holds(new, old):
    """A later format may add keys, and nothing else."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("kind", KINDS)
def test_every_integer_of_a_block_has_a_key(kind):
    assert sorted(kind.stored_keys.values()) == sorted(field.name for field in dataclasses.fields(kind))
