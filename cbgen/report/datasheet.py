"""Putting the sections together, and writing them as HTML or JSON."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbgen.analog.guess_notes import guess_note
from cbgen.analog.system import System
from cbgen.analysis.metrics import enob
from cbgen.base.errors import CbgenError
from cbgen.base.files import write_files
from cbgen.base.messages import Message, Option, Part
from cbgen.base.options import by_keyword
from cbgen.base.progress import progress
from cbgen.base.record import Record
from cbgen.base.units import quantity
from cbgen.base.version import __version__
from cbgen.bench.sweep import Source, Sweep
from cbgen.estimator.estimator_reference import reference_for
from cbgen.export.image_notes import image_notes
from cbgen.report import imperfections, linear, simulated
from cbgen.report.capture_section import capture_headline, capture_section
from cbgen.report.content import Fact, Figure, ReportSection, Value, json_ready
from cbgen.report.core_error import error_section
from cbgen.report.core_sections import core_headline, core_section
from cbgen.report.passband_section import passband_section
from cbgen.report.settings import Settings
from cbgen.report.study import Study
from cbgen.report.sweep_section import measure_for, sweep_headline, sweep_section
from cbgen.sizing.flat_gain import flat_gain_doubt

if TYPE_CHECKING:
    from cbgen.core import Core
    from cbgen.flows.synth_result import SynthResult

_FORMAT = 2


@dataclass(frozen=True, eq=False)
class Report:
    """A datasheet. `values`, `figures` and `tables` hold all of its numbers, by key.

    The page starts with the `title`, the labelled `sources`, the `headline` figures, the `conditions` under which they
    hold, and the `notices` that concern the whole report. Its `sections` follow. `system` and `settings` are what was
    analysed.
    """

    title: str
    sources: Mapping[str, str]
    system: System
    settings: Settings
    headline: list[Fact]
    conditions: str
    notices: list[str]
    sections: list[ReportSection]

    @property
    def values(self) -> dict[str, Value]:
        """Every single number and text of the page."""
        facts = self.headline + [fact for section in self.sections for fact in section.facts]
        return {fact.key: fact.value for fact in facts}

    @property
    def figures(self) -> dict[str, Figure]:
        """Every plot, with its curves as NumPy arrays."""
        return {figure.key: figure for section in self.sections for figure in section.figures}

    @property
    def tables(self) -> dict[str, list[dict[str, Value]]]:
        """Every table, as a dict for each row."""
        return {table.key: table.records() for section in self.sections for table in section.tables}

    def to_dict(self) -> dict[str, Any]:
        """Everything, in the types of strict JSON: a number that is missing or not finite is None."""
        figures = {
            key: {
                "title": figure.title,
                "x_label": figure.x_label,
                "y_label": figure.y_label,
                "series": {name: {"x": series.x, "y": series.y} for name, series in figure.series.items()},
                "marks": {mark.label: {mark.axis: mark.places} for mark in figure.marks},
                "harmonics": [asdict(harmonic) for harmonic in figure.harmonics],
            }
            for key, figure in self.figures.items()
        }
        content = {
            "format": _FORMAT,
            "title": self.title,
            "system": self.system.to_dict(),
            "settings": self.settings.as_keywords(),
            "notices": self.notices + [notice for section in self.sections for notice in section.notices],
            "values": self.values,
            "tables": self.tables,
            "figures": figures,
        }
        return json_ready(content)

    def to_json(self) -> str:
        """The text of `to_dict` as JSON."""
        return json.dumps(self.to_dict(), allow_nan=False) + "\n"

    def to_html(self) -> str:
        """One page that needs no other file and runs no script."""
        import jinja2

        from cbgen.report.plots import svg

        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("cbgen.report", ""),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        page = templates.get_template("page.html.j2").render(
            report=self, svg=svg, quantity=quantity, version=__version__
        )
        return page.encode(errors="replace").decode() + "\n"  # A file name need not be valid Unicode.

    def write(self, path: str | Path) -> None:
        """Write the page, or the numbers if `path` ends in .json."""
        write_files({Path(path): self.to_json() if Path(path).suffix.lower() == ".json" else self.to_html()})


def make_report(
    subject: "System | Core | str | Path",
    *,
    capture: Record | None = None,
    sweep: Mapping[str, Source] | None = None,
    title: str | None = None,
    sources: Mapping[str, str] | None = None,
    loaded: System | None = None,
    spell: Callable[[Part], str] = str,
    **options: Any,
) -> Report:
    """Analyse the `subject`, which is a system, a core or a core's folder.

    - `capture` holds packed words from that converter, which are then checked and measured.
    - `sweep` holds several captures by their names, whose figures are drawn over the simulated ones.
    - `title` is the page's heading, and `sources` are labelled lines below it.
    - With `loaded`, a core is shown with the coefficients of that system.
    - `spell` turns a message into the text of a notice. By default, a notice names options by their keywords.
    - `options` are the fields of `Settings`, which explains them: tone, amplitude, on_input, band, bound, samples,
      resistance, temperature, noise, tolerance, runs, seed and flat.
    """
    system, core, results = _resolved(subject)
    nominal, shortfalls = core, []
    if loaded is not None:
        if nominal is None:
            raise CbgenError("only a core can have a system loaded; give a core, or drop `loaded`")
        core, system = nominal.with_coefficients(loaded), loaded
        shortfalls = image_notes(nominal, core)
    settings = Settings.of(options)
    settings.check(system)
    if capture is None and not sweep and settings.band is not None:
        raise CbgenError(
            Option("band"),
            " is where a capture is measured; add ",
            Option("capture"),
            ", or set band in the system file",
        )
    settings = replace(settings, filter_options=_filter_options(settings.filter_options, system, core))
    study = Study(system, settings, core is not None and core.reference.post_filter, spell)
    measured = measure_for(study, core, sweep) if sweep else None
    sections = _sections(study, core, results, capture, measured)
    headline, conditions = _converter_headline(study) if core is None else core_headline(study, core, results)
    if core is not None:
        next(section for section in sections if section.title == "Converter").facts += _resolution(study)
    headline += [fact for section in sections for fact in section.facts if fact.key == "least_gain_db"]
    notices = _notices(study)
    if doubt := flat_gain_doubt(study.tone_test.reference):
        notices.append(study.sentence(doubt))
    if core is not None:
        notices += [study.sentence(note) for note in (*shortfalls, core.misfit) if note]
    name = f"converter of order {system.states}, OSR {system.osr:.4g}" if core is None else f"core {core.name}"
    if capture is not None:
        headline = capture_headline(sections[0]) + headline
        name = f"capture {'of a' if core is None else 'through the'} {name}"
        conditions = f"Only the figures that name the capture are measured on it. {conditions}"
    if measured:
        headline = sweep_headline(measured) + headline
        conditions = f"The figures that are called measured come from {len(measured.points)} captures. {conditions}"
    title = title or name[0].upper() + name[1:]
    return Report(title, sources or {}, system, settings, headline, conditions, notices, sections)


def _filter_options(asked: Mapping[str, Any], system: System, core: "Core | None") -> dict[str, Any]:
    """The value of each of the reference's options in `asked`. They are a core's own, and may then not differ."""
    built = by_keyword(core.reference if core else reference_for(system, **asked))
    for keyword, value in asked.items():
        if core and value not in (None, built[keyword]):
            raise CbgenError(
                f"{core.name} was not made with ", Option(keyword, value), "; drop it, or generate a core that is"
            )
    return {keyword: built[keyword] for keyword in asked}


def _sections(
    study: Study, core: "Core | None", results: Sequence["SynthResult"], capture: Record | None, sweep: Sweep | None
) -> list[ReportSection]:
    """Work out the sections, in the order of the page. Those on noise are left out if the loop runs away."""
    # Each step is a section, and whether it needs a loop that holds its states.
    steps: list[tuple[Callable[[Study], ReportSection], bool]] = []
    if capture is not None:  # It comes first, so that a bad one is refused at once.
        steps.append((partial(capture_section, core=core, words=capture), False))
    if sweep is not None:
        steps.append((partial(sweep_section, sweep=sweep), False))
    if core is not None:
        steps += [
            (partial(core_section, core=core, results=results), False),
            (partial(error_section, core=core), False),
        ]
    steps += [
        (linear.converter_section, False),
        (partial(passband_section, core=core), False),
        (linear.transfer_section, False),
        (linear.impulse_section, False),
        (simulated.spectra_section, True),
        (simulated.loop_section, False),
        (simulated.amplitude_section, False),
    ]
    # A discrete-time modulator has no resistors to take a thermal noise from.
    if not study.system.discrete or study.settings.noise is not None:
        steps.append((imperfections.thermal_section, True))
    steps += [
        (imperfections.mismatch_section, True),
        (partial(simulated.lookahead_section, core_lookahead=core.lookahead if core else None), True),
    ]
    sections = []
    with progress("report", len(steps)) as advance:
        for step, needs_stable_loop in steps:
            if not needs_stable_loop or study.holds:
                sections.append(step(study))
            advance(1)
    return sections


def _resolved(subject: "System | Core | str | Path") -> tuple[System, "Core | None", Sequence["SynthResult"]]:
    """The subject's system, its core if it has one, and the results of synthesis that are stored in its folder."""
    if isinstance(subject, System):
        return subject, None, []
    from cbgen.core import Core, load_core
    from cbgen.flows.synth_result import stored_results

    if isinstance(subject, Core):
        return subject.system, subject, []
    if not isinstance(subject, str | Path):
        raise CbgenError(f"a report is of a System, a Core or a core's folder, not of a {type(subject).__name__}")
    core = load_core(subject)
    return core.system, core, stored_results(subject)


def _resolution(study: Study) -> list[Fact]:
    """The converter's simulated SNR and ENOB, which are None if its loop runs away."""
    snr = study.snr if study.holds else None
    return [Fact("snr_db", "Simulated SNR", snr, "dB"), Fact("enob", "Simulated ENOB", snr and enob(snr), "bits")]


def _converter_headline(study: Study) -> tuple[list[Fact], str]:
    """The headline figures of a report without a core, and the conditions under which they hold."""
    system = study.system
    facts = [
        *_resolution(study),
        Fact("band", "Band", study.band_text(system.band)),
        Fact("fs_hz", "Control clock", system.fs, "Hz"),
    ]
    return facts, f"SNR and ENOB are simulated with ideal components and a floating-point filter, for {study.stimulus}."


def _notices(study: Study) -> list[str]:
    """The notice that the loop runs away, or that its simulation rests on guessed comparators."""
    note = guess_note(study.system)
    if not study.system.closed_loop().guess_holds:
        return [study.sentence(Message("the simulated noise figures are left out: ", note or ""))]
    if study.holds:
        return [study.sentence(Message("in every simulated figure, ", note))] if note else []
    redesign = "" if study.system.calibrated or study.system.discrete else ", or lower gamma"
    remedy = note or f"check the signs and sizes {study.system.loop_keys}{redesign}"
    if study.full_scale is not None:
        remedy = f"use an amplitude of at most {study.full_scale:.3g}"
    return [
        study.sentence(Message(f"the states run away on {study.stimulus}, so the noise figures are left out; ", remedy))
    ]
