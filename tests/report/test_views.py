"""The choices of `gfa plot` and `Result.plot`."""

import io
import re
from pathlib import Path

import pytest
from matplotlib.text import Text

import cdmagfa


@pytest.fixture(scope="module")
def result():
    theory = {"method": "de"}
    return cdmagfa.theory(
        detector=["lmmse", "bp"], beta=0.25, snr_db=[0, 2], stages=1, theory=theory, jobs=1
    )


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text()]


def page_size(pdf):
    box = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", pdf)
    return float(box[1]) / 72, float(box[2]) / 72


def test_the_main_plot_is_against_the_snr_and_can_be_stripped(result):
    figure = result.plot().main
    assert (figure.get_label(), figure.axes[0].get_xlabel()) == ("theory_vs_snr", "SNR (dB)")
    assert legend(figure) == ["lmmse", "bp", "theory", "single-user bound", "optimal detector"]
    assert "LMMSE" not in legend(result.plot(detector="amp").main)
    bare = result.plot(detector=["bp", "MMSE"], baselines=False, title=False, size=(5, 2)).main
    assert legend(bare) == ["bp", "lmmse", "theory"]
    assert (bare.axes[0].get_title(), *bare.get_size_inches()) == ("", 5, 2)


def test_a_figure_for_a_paper_keeps_its_type_when_it_is_saved_later(result):
    figure, pdf = result.plot(paper=True).main, io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert page_size(pdf.getvalue())[0] == 3.5
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.x0 < drawn.x1 <= 3.5


def test_a_paper_has_capitals_for_our_acronyms_but_not_for_a_users_name():
    mine = {"name": "ep-like", "transfer": "tanh"}
    result = cdmagfa.simulate(
        detector=["lmmse", "soft-orc-pic", mine], beta=0.5, ebn0_db=0, stages=1, chips=32, jobs=1
    )
    assert legend(result.plot(paper=True).main) == ["LMMSE", "soft-ORC-PIC", "ep-like"]


@pytest.mark.filterwarnings("ignore:.*more trials")
def test_a_bound_above_the_last_counted_point_is_not_drawn_as_a_rise():
    result = cdmagfa.simulate(
        detector="zf", mimo="16x8", modulation="qpsk", snr_db=[11, 30], stages=0, trials=500, jobs=1
    )
    assert result.errors[1] == 0 < result.ber[0] < result.ber_high[1]
    assert "upper bound" not in legend(result.plot().main)


def test_the_command_line_needs_only_the_tables(result, gfa):
    result.save("o", plot=False)
    Path("o/theory.json").unlink()
    said = gfa("plot o --paper --size 7x3 --detector bp --no-title --no-baselines").stderr
    assert "wrote theory_vs_snr.pdf, theory.pdf in o" in said
    assert page_size(Path("o/theory_vs_snr.pdf").read_bytes()) == (7, 3)
    assert "no detector 'ep'; they have lmmse, bp" in gfa("plot o --detector bp,ep", 2).stderr


def test_a_later_run_says_that_it_replaced_the_papers_pdf(result, gfa):
    result.save("o", plot=False)
    gfa("plot o --paper")
    with pytest.warns(UserWarning, match="repeat your gfa plot --paper"):
        result.save("o")


@pytest.mark.parametrize("size", ["3.5", "3x0", "nanx2", "900x600", (1, 2, 3), 4])
def test_a_size_is_two_lengths_in_inches(result, size):
    with pytest.raises(cdmagfa.InputError, match="a width and a height in inches"):
        result.plot(size=size)
