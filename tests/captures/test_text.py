import numpy as np
import pytest
import references
from checked_reading import read_capture, refused, warned

FORMS = sorted((references.DATA / "capture_forms").iterdir())
TEXTS = [path for path in FORMS if path.suffix != ".bin"]
ALL = references.controls("paper_n5")[:3000]
WORDS = ALL[:120]


def lines(layout, head="", separator=",", levels=("0", "1"), words=WORDS):
    """A row for each word: `s` is its controls from s1, `r` from s5, `w` the word and `k` its index."""
    rows = []
    for k, w in enumerate(words.tolist()):
        cells = [levels[w >> j & 1] for j in range(5)]
        rows.append(layout.format(k=k, t=k / 21.5, w=w, s=separator.join(cells), r=separator.join(cells[::-1])) + "\n")
    return head + "".join(rows)


def across(label=""):
    return "".join(label.format(j + 1) + ",".join(str(w >> j & 1) for w in WORDS) + "\n" for j in range(5))


@pytest.fixture
def read(tmp_path):
    def read(text, controls=5, name="capture.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_capture(tmp_path / name, controls, **options).tolist()

    return read


@pytest.mark.parametrize("path", FORMS, ids=lambda path: path.name)
@pytest.mark.parametrize("name", [None, "capture.dat"])
def test_every_form_under_any_name(path, name, read):
    assert read(path.read_bytes().decode("latin-1"), name=name or path.name, encoding="latin-1") == ALL.tolist()


@pytest.mark.parametrize("path", TEXTS, ids=lambda path: path.name)
@pytest.mark.parametrize(
    ("encoding", "separator", "end"), [("utf-8-sig", ";", "\r\n"), ("utf-16", "\t", "\r"), ("cp1252", ",", "\n\n")]
)
def test_encodings_separators_line_ends_blank_rows_and_a_title(path, encoding, separator, end, read):
    text = "Board 3, 54 µs, 2024-05-01\n\n" + path.read_text().replace(",", separator)
    assert read(text.replace("\n", end), name=path.name, encoding=encoding) == ALL.tolist()


READABLE = {
    "names reversed": lines("{r}", "s5,s4,s3,s2,s1\n"),
    "bus bits": lines("{k},{r}", "n,ctrl[4],ctrl[3],ctrl[2],ctrl[1],ctrl[0]\n"),
    "names in a comment": lines("{r}", "# s5 s4 s3 s2 s1\n", " "),
    "names with blanks": lines("{t} {r}", "Time [s] S5 S4 S3 S2 S1\n", " "),
    "names like hex": lines("{r}", "d4,d3,d2,d1,d0\n"),
    "units row": lines("{t},{r}", "time,s5,s4,s3,s2,s1\ns,V,V,V,V,V\n"),
    "date as a title": lines("{w:02x}", "2024-05-01\n"),
    "letters": lines("{s}", "a,b,c,d,e\n"),
    "other columns": lines("1,{r},{w}.5,ok", "valid,s5,s4,s3,s2,s1,u,note\n"),
    "rare notes": lines("{r},", "s5,s4,s3,s2,s1,note\n").replace(",\n", ",odd\n", 1),
    "unnamed index": lines("{k},{s}"),
    "unnamed index and time": lines("{k} {t:.3e} {s}", separator=" "),
    "pandas": lines("{k},{s}", ",0,1,2,3,4\n"),
    "pandas without index": lines("{s}", "0,1,2,3,4\n"),
    "pandas words": lines("{k},{w}", ",0\n"),
    "dates": lines("2024-05-01 10:00:00.{k:03},{s}"),
    "decimal commas": lines("{t:.4f};{s}", separator=";", levels=("-1,0", "1,0")).replace(".", ","),
    "decimal commas and blanks": lines("{s}", separator=" ", levels=("-1,0", "1,0")),
    "quoted": lines('"{s}"', separator='","'),
    "whole rows quoted": lines('"{r}"', '"s5,s4,s3,s2,s1"\n'),
    "whole rows in one cell": lines("{s},,", separator=" "),
    "signs": lines("{s}", levels=("\u22121", "+1")),
    "booleans": lines("{s}", levels=("False", "TRUE")),
    "empty rows": lines("{s}\n,,,,"),
    "metadata": lines("{t},{w}", "Sample rate,21.5\nDepth,120\ntime,data\n"),
    "count alone": lines("{s}", "120\n"),
    "a flag before binary words": lines("1,{w:05b}", "valid,data\n"),
    "a probe that is never known": lines("X,{s}", "probe,a,b,c,d,e\n"),
    "decimal words": lines("{w}"),
    "float words": lines("{w:.3e}"),
    "0x": lines("{w:#x}"),
    "0b": lines("{w:#b}"),
    "Verilog": lines("5'b{w:05b}"),
    "padded to a byte": lines("{w:08b}"),
    "leading zeros lost": lines("{w:b}"),
    "remarks": lines("{w:02X} // {k}", "// dump\n@0\n"),
    "one line of words": lines("{w:05b}").replace("\n", ","),
    "ILA binary": lines("{k},1,{w:05b}", "Sample in Buffer,valid,a/q[4:0]\nRadix - UNSIGNED,HEX,BINARY\n"),
    "ILA unsigned": lines("{k},{k:02x},{w}", "Sample in Buffer,count[7:0],q[4:0]\nRadix - UNSIGNED,HEX,UNSIGNED\n"),
    "ILA signed": lines("{w}", "q[4:0]\nRadix - SIGNED\n", words=(WORDS.astype(int) + 16) % 32 - 16),
    "across": across(),
    "across with labels": across("s{},"),
}


@pytest.mark.parametrize("name", READABLE)
@pytest.mark.filterwarnings("error")
def test_other_layouts(name, read):
    assert read(READABLE[name]) == WORDS.tolist()


def test_several_words_on_a_line_of_a_memory_file(read):
    text = "\n".join(" ".join(f"{w:02x}" for w in WORDS[at : at + 16]) for at in range(0, 120, 16))
    assert read(text, name="dump.mem") == WORDS.tolist()


@pytest.mark.parametrize("controls", [1, 2, 3, 4, 8, 9, 16, 17, 32])
@pytest.mark.parametrize("layout", ["{w:0{n}b}", "{w:x}", "{w}", "{k},{s}"])
def test_any_number_of_controls(controls, layout, read):
    words = np.random.default_rng(controls).integers(0, 1 << controls, 100).tolist()
    bits = [",".join(f"{w:0{controls}b}"[::-1]) for w in words]
    text = "\n".join(layout.format(w=w, n=controls, k=k, s=bits[k]) for k, w in enumerate(words))
    assert read(text, controls) == words


@pytest.mark.parametrize(
    ("text", "message", "options", "words"),
    [
        (lines("{s},1"), "line 1 has 6 control columns.*5 controls.*--columns", {"columns": "1,2,3,4,5"}, WORDS),
        (lines("{w:05b}0"), "line 1 has a word of 6 bits.*--any-width", {"any_width": True}, WORDS << 1 & 31),
        (lines("{w}", words=WORDS % 20), "line 1 .*--radix dec or --radix hex", {"radix": "dec"}, WORDS % 20),
        (lines("{s}", "1,0\n"), "line 1 has 2 values.*--skip-lines 1", {"skip_lines": 1}, WORDS),
        (lines("{s}", "1,0,e,1,1\n"), "line 1 has 'e'.*--skip-lines", {"skip_lines": 1}, WORDS),
        (lines("{w},{w}", "p[4:0],q[4:0]\n"), "line 2.*--columns", {"columns": ["q"]}, WORDS),
        (
            lines("{r},{s}", "a1,a2,a3,a4,a5,b1,b2,b3,b4,b5\n"),
            "line 2: the controls could be.*--columns",
            {"columns": "b1,b2,b3,b4,b5"},
            WORDS,
        ),
    ],
    ids=lambda value: str(value)[:16],
)
def test_the_message_names_the_option_that_settles_it(text, message, options, words, read):
    with refused(message):
        read(text)
    assert read(text, **options) == words.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{s}") + "1,0,1\n", "line 121 has 3 values"),
        (lines("{s}") + "1,0,2,0,0\n", "line 121 has '2'"),
        (lines("{s}") + "1,0,-1,0,0\n", "line 121 has '-1', which is outside the levels 0 and 1"),
        (lines("{s}") + "#DIV/0!,0,1,0,0\n", "line 121 has '#DIV/0!'"),
        (lines("{w:02x}") + "3f\n", "line 121: the words are 6 bits wide"),
        (lines("{w:02x}") + "xx\n1f\n", "line 121: a control or its flag is unknown"),
        (lines("{w:05b}") + "101\n", "line 121"),
        (lines("{t},{w}", "time,word\n0,\u00bf\n"), "line 2 has"),
        (lines("{t},{s}", "time,s1,s2,s3,s4,s5\n0.0,1,1\n"), "line 2 has 3 values"),
        (lines("{s}", "1,1,1,1,1,oops\n"), "line 1 has 6 values"),
        (lines("{s}", "s1,s2,s3,s4,s4\n"), "same name"),
        (lines("{s}", "s1,s2,s3,s4,s6\n"), "s1, s2, s3, s4, s6"),
        (lines("{s}", "s1,s2,s3,s4,valid\n"), "4 control columns"),
        ("time,s1,s2,s3,s4,s5\n", "no rows"),
        ("", "no samples"),
    ],
    ids=lambda value: value[-16:],
)
def test_damage_is_an_error(text, message, read):
    with refused(message):
        read(text)


@pytest.mark.parametrize("path", FORMS, ids=lambda path: path.name)
@pytest.mark.parametrize("controls", [1, 4, 6, 12])
def test_every_form_refuses_another_number_of_controls(path, controls):
    with refused(f"has {controls} controls.*--"):
        read_capture(path, controls)


def test_a_wrong_count_of_rows_is_a_warning(read):
    with warned("announces 500 samples, but it holds 120"):
        read(lines("{s}", "500 5\n"))


def test_line_numbers_hold_across_chunks(read):
    with refused("line 120002 "):
        read("title\n" + lines("{s}") * 1000 + "1,1\n")


@pytest.mark.parametrize("name", ["s{}_q", "s_{}[0:0]", "s[{0}:{0}]", "ctrl{0} (pin 1{0})", "stage{}/out", "u1/s{}"])
def test_a_number_inside_the_names_sets_the_order(name, read):
    head = ",".join(name.format(j) for j in (5, 4, 3, 2, 1))
    assert read(lines("{k},{r}", f"time,{head}\n")) == WORDS.tolist()


@pytest.mark.parametrize("title", ["ADC", "DAC", "feed"])
def test_a_title_of_hexadecimal_letters_is_no_word(title, read):
    assert read(lines("{w:02x}", f"{title}\n"), name="a.hex") == WORDS.tolist()


def test_rows_with_a_low_valid_flag_are_no_samples(read):
    head = "Sample in Buffer,s_axis_tdata[7:0],s_axis_tvalid\nRadix - UNSIGNED,HEX,HEX\n"
    assert read(lines("{k},{w:02x},1", head)) == WORDS.tolist()
    text = head + "".join(f"{2 * k},{w:02x},1\n\n{2 * k + 1},00,0\n" for k, w in enumerate(WORDS.tolist()))
    assert read(text) == read(text, valid="s_axis_tvalid") == read(text, valid="none")[::2] == WORDS.tolist()


def test_several_rows_for_each_tick_of_a_clock_column(read):
    text = lines("0,{s}\n0,{s}\n1,{s}", "clk,s1,s2,s3,s4,s5\n")
    with refused("--clock-edge needs"):
        read(lines("{s}"), clock_edge="falling")
    assert read(text) == read(text, clock="clk") == WORDS.tolist()
    with warned("each word lasts 3 samples"):
        assert read(text, clock="none")[::3] == WORDS.tolist()
    assert read(text, clock="clk", clock_edge="falling") == WORDS[:-1].tolist()
    assert read(lines("{k},{s}", "clk,s1,s2,s3,s4,s5\n")) == WORDS.tolist()


@pytest.mark.parametrize(
    ("name", "head", "part", "count", "message"),
    [
        ("a.csv", "", "0,1,", 1 << 22, "line 1 has over 8,388,608 characters"),
        ("a.csv", "0,1,1\n" * 100_000, "0,1,", 1 << 22, "line 100001 has over 8,388,608 characters"),
        ("a.vcd", "$scope\n", "a ", 1 << 23, "line 2 has over 8,388,608 characters"),
        ("a.vcd", "\n$comment\n", "a b c d e f g h\n", 130_000, r"line 2: no \$end follows"),
        ("a.txt", "011\n" * 1000, "1", 50_000, "line 1001 has over 1,000 digits"),
        ("a.csv", "", "# a\n", 110_000, "over 100,000 lines of comments"),
        ("a.csv", "", "0.5,", 10_001, "than the 10,000 columns"),
        ("a.csv", "s1,s2,s3\n0,1,1\n", "\n", 3_000_000, "over 2,000,000 lines before line .* are blank"),
        ("a.vcd", "", "$scope module abcdefgh $end\n$var wire 1 ! a $end\n", 20_000, "characters in its signals'"),
        ("a.vcd", "$scope module a $end\n", "$upscope $end\n", 300_001, "over 300,000 declarations"),
    ],
    ids=range(10),
)
def test_what_would_fill_the_memory_is_refused(words_of, name, head, part, count, message):
    with refused(message):
        words_of(head + part * count, name=name)


def test_a_line_may_be_longer_than_a_chunk(words_of):
    padding = " " * 700_000
    assert words_of(f"# {'7' * 700_000}\r\n1,0,0\r\n0,1,0{padding}\r\n1,1,0\r\n") == [1, 2, 3]


@pytest.mark.parametrize("row", ["{0}", "s{1} = [{0}]", '"{0}"', "array([{0}]),", "{0},"])
def test_a_long_line_for_each_control_is_read_whole(tmp_path, row):
    signs = np.random.default_rng(0).choice([-1, 1], (3, 25_000))
    (tmp_path / "wide.csv").write_text(
        "\n".join(row.format(",".join(map(str, line)), j) for j, line in enumerate(signs, 1))
    )
    assert np.array_equal(read_capture(tmp_path / "wide.csv", 3), [1, 2, 4] @ (signs > 0))
