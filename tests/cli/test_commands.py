import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import POINT, ROOT, SMALL

import cdmagfa
from cdmagfa.cli import request
from cdmagfa.cli.main import gfa as group
from cdmagfa.config.bundled import bundled_configs

LEAD = "detector,beta,ebn0_db,sigma2,"
HEADERS = {
    "simulate": LEAD
    + "spreading,chips,users,stage,ber,ber_se,ber_low,ber_high,errors,bits,trials,overlap",
    "theory": LEAD + "method,stage,ber,ber_se,overlap",
    "compare": LEAD
    + "chips,method,stage,ber_simulation,ber_simulation_se,ber_theory,ber_theory_se,z",
    "stationary": LEAD + "branch,ber,m,c,chi,E,F,G,at_value,flip_radius,stable,multivalued",
    "channel": LEAD
    + "stage,signal_gain,noise_variance,reaction_rms,skewness,excess_kurtosis,ks_distance",
    "critical": "detector,ebn0_db,sigma2,kind,beta,beta_low,beta_high",
    "baselines": LEAD + "ber",
}


@pytest.mark.parametrize("command", HEADERS)
def test_each_command_writes_its_table_plot_and_record(gfa, command):
    result = gfa(f"{command} {SMALL.replace('--no-plot', '')} --seed 7 --jobs 1 --out o")
    assert result.stdout.startswith("Channel:")
    table = Path(f"o/{command}.csv").read_text()
    assert table.startswith(HEADERS[command])
    assert "nan" not in table
    assert Path(f"o/{command}.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads(Path(f"o/{command}.json").read_text())
    assert (record["format_version"], record["seed"], record["status"]) == (2, 7, "complete")
    assert record["versions"]["cdmagfa"] == cdmagfa.__version__
    assert record["config"]["simulation"]["trials"] == 100


def test_density_evolution_is_left_out_under_correlation_with_a_note(gfa, table):
    output = gfa(f"theory {POINT} --set 'correlation=[0, 0.5]' --jobs 1 --out o").stdout
    assert "does not cover correlation" in output
    found = {(row["method"], row["correlation"]) for row in table("o/theory.csv")}
    assert found == {("gfa", "0.0"), ("de", "0.0"), ("gfa", "0.5")}


def test_a_signal_gain_that_cannot_matter_is_warned_of(gfa):
    rule = "'{transfer: tanh, signal_gain: 2}'"
    assert "no effect" in gfa(f"theory fig3 --detector {rule} --dry-run").stderr


def test_a_loop_over_beta_keeps_every_table(gfa):
    for beta in (0.3, 0.4):
        assert gfa(f"stationary fig3 --beta {beta} --no-plot --quiet").output == ""
    assert sorted(path.parent.name for path in Path("results").glob("*/stationary.csv")) == [
        "fig3_beta-0.3",
        "fig3_beta-0.4",
    ]


def test_check_fails_on_finite_size_bias_and_the_summary_says_what_it_is(gfa, table):
    run = "compare fig3 --detector soft-pic --stages 3 --set simulation.trials=2000"
    run += " --no-plot --jobs 1 --out o"
    summary = gfa(f"{run} --set simulation.chips=1000 --check", 3).stdout
    assert re.search(r"largest gap to the GFA is z = \S+ \(soft-pic, stage 3\)", summary)
    assert "looks like finite-size bias" in summary
    assert "extrapolated" in gfa(f"{run} --set 'simulation.chips=[1000, 1500, 3000]'").stdout
    last = [row for row in table("o/extrapolation.csv") if row["method"] == "gfa"][-1]
    assert abs(float(last["z"])) < 4 < float(last["slope"]) / float(last["slope_se"])


def test_check_passes_where_density_evolution_fails(gfa, table):
    gfa("compare quickstart --detector soft-pic --check --no-plot --jobs 1 --out o")
    assert max(abs(float(row["z"])) for row in table("o/compare.csv")) > 10


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate absent.yaml", "no such file"),
        ("simulate ./absent/a.yaml", "cannot read"),
        ("simulate --beta 1 --ebn0-db 3", "--detector"),
        ("theory --detector bp --ebn0-db 3", "--beta"),
        (f"simulate {POINT} --beta 0,5", "decimal comma"),
        (f"simulate {POINT} --stages 1.5", "--stages"),
        (f"simulate {POINT} --set simulation.trails=3", "did you mean trials"),
        (f"simulate {POINT} --set trials", "KEY=VALUE"),
        (f"simulate {POINT} --chips 8.000", "--chips: simulation.chips"),
        (f"simulate {POINT} --trials 0", "--trials: simulation.trials"),
        (f"theory {POINT} --modulation qpsk --modulation bpsk", "one modulation"),
        (f"theory {POINT} --correlation 1.5", "--correlation"),
        (f"simulate {POINT} --snr-db 3", "keep one"),
        (f"simulate {POINT} --snr 3", "snr_db"),
        ("critical phase-diagram --snr-db 3", "gfa critical does not take it"),
        (f"simulate {POINT} -K 16", "K/N"),
        (f"simulate {POINT} --shard 2/2", "--shard"),
        (f"simulate {POINT} --jobs 0", "--jobs"),
        (f"simulate {POINT} --out {os.devnull}/o", "output folder"),
        (f"compare {POINT} --check --set theory.method=de", "add gfa"),
        ("theory fig3 --set modulation=qpsk --set users.p_plus=0.6", "only bpsk"),
        ("compare correlated --set theory.method=de", "only correlation 0"),
        ("theory mimo-16qam --detector '{transfer: tanh, matched_gain: [1, 0]}'", "signal_gain"),
        ("stationary partial-pic", "no stationary theory"),
        ("theory partial-pic --set detector.transfer=sign", "set it whole"),
        ("theory fig3 --ebn0-db '- 3'", "after the minus sign"),
        (r"""theory fig3 --set 'name="\U00110000"'""", "not valid YAML"),
        ("plot .", "no tables"),
        ("configs fig1", "did you mean"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(gfa, line, words):
    (message,) = gfa(line, 2).stderr.splitlines()
    assert words in message
    assert not list(Path().iterdir())


def test_a_bug_shows_a_traceback_only_on_request(monkeypatch, capsys):
    monkeypatch.setattr(request, "run_plan", lambda *arguments: 1 / 0)
    with pytest.raises(SystemExit, match="1"):
        group(["theory", "fig3"])
    assert "--traceback" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        group(["--traceback", "theory", "fig3"])


@pytest.mark.parametrize(
    "arguments", ["--help", "compare --help", "--version", "compare fig3 --beta 0"]
)
def test_help_and_refusals_load_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "cdmagfa", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "click" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "jax", "asyncio"}
    assert "beta" in arguments or not imported & {"numpy", "pydantic"}


def test_every_command_is_public():
    assert set(group.commands) - set(cdmagfa.__all__) == {"merge", "plot", "configs"}


@pytest.mark.parametrize("command", group.commands)
def test_each_help_has_an_example_that_parses(gfa, command):
    text = gfa(f"{command} --help").stdout
    examples = re.split("Examples?:\n", text)[1].split("\n\n")[0].splitlines()
    for example in map(str.strip, examples):
        assert example.startswith(f"gfa {command}")
        if command in HEADERS:
            assert gfa(example.removeprefix("gfa ") + " --dry-run").stderr == ""


def test_the_shell_completes_config_names():
    asking = {"_GFA_COMPLETE": "bash_complete", "COMP_WORDS": "gfa compare qu", "COMP_CWORD": "2"}
    assert (
        subprocess.check_output([sys.executable, "-m", "cdmagfa"], env=os.environ | asking)
        == b"plain,quickstart\n"
    )


def test_a_wheel_carries_the_configs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall()
    code = "from cdmagfa.config.bundled import *; print(*bundled_configs().values())"
    found = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert found == [str(tmp_path / f"cdmagfa/bundled/{name}.yaml") for name in bundled_configs()]
    run = [sys.executable, "-m", "cdmagfa", "simulate", "uma", "--dry-run"]
    assert "240 matrices" in subprocess.check_output(run, text=True, stderr=subprocess.STDOUT)
    assert Path("cdmagfa/bundled/uma-64x16.npy").stat().st_size < 2_000_000
