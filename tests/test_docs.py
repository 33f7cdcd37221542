import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from cdmagfa.commands import COMMANDS
from cdmagfa.config.bundled import bundled_configs
from cdmagfa.config.schema import SECTIONS, Config
from cdmagfa.runs.plan import load_config

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def run(*command, **variables):
    done = subprocess.run(command, env=ENVIRONMENT | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", ["README.md", "config.md"])
def test_the_shell_examples_run(page):
    (script,) = blocks(page, "bash")
    run("bash", "-ec", script)


@pytest.mark.parametrize("page", ["api.md", "architecture.md", "channels.md"])
def test_the_python_examples_run(page):
    assert blocks(page, "python")
    run(sys.executable, "-c", "\n".join(blocks(page, "python")))


def test_the_array_script_runs():
    script = blocks("cluster.md", "bash")[0]
    array = {"MIN": "0", "MAX": "3", "STEP": "1", "COUNT": "4"}
    for task in "0123":
        variables = {
            f"SLURM_ARRAY_TASK_{name}": value for name, value in (array | {"ID": task}).items()
        }
        run("bash", "-ec", script, **variables)
    run("bash", "-ec", re.search(r"--wrap '(.*)'", blocks("cluster.md", "bash")[1])[1] + " --check")
    assert Path("array-run/compare.png").exists()


def test_the_config_examples_load_and_show_every_default():
    configs = []
    for text in blocks("config.md", "yaml"):
        Path("example.yaml").write_text(text, "utf-8")
        configs.append(load_config("compare", "example.yaml").config)
    required = {"name": "example", "detector": ["hard-pic", "soft-pic"], "beta": 0.5, "ebn0_db": 8}
    assert configs[0] == load_config("compare", required).config
    for section in (Config, *SECTIONS.values()):
        assert all(f"{key}:" in blocks("config.md", "yaml")[0] for key in section.model_fields)


def test_every_column_is_documented():
    quoted = " ".join(re.findall(r"`([^`]*)`", PAGES["outputs.md"].read_text("utf-8")))
    layouts = [layout for command in COMMANDS.values() for layout in command.tables]
    assert {column for layout in layouts for column in layout.columns} <= set(
        re.split("[ ,]", quoted)
    )


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_the_gallery_has_every_bundled_config_under_its_command():
    for name, path in bundled_configs().items():
        command = path.read_text("utf-8").split(":")[0].removeprefix("# ")
        assert f"`{command} {name}`" in PAGES["gallery.md"].read_text("utf-8")
