import ast
import inspect
import subprocess
import sys
import tomllib
from importlib.metadata import distribution, requires

import pytest
import yaml
from packaging.markers import default_environment
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from support import ROOT

import fairfunnel
import funnelbench

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCK = (ROOT / "requirements.lock").read_text().splitlines()
OLDEST_PYTHON = PROJECT["requires-python"].removeprefix(">=") + ".0"
# As markers see them: sys_platform, platform_system, os_name and platform_machine.
PLATFORMS = {
    "Linux": ("linux", "Linux", "posix", "x86_64"),
    "Windows": ("win32", "Windows", "nt", "AMD64"),
    "ARM Mac": ("darwin", "Darwin", "posix", "arm64"),
    "Intel Mac": ("darwin", "Darwin", "posix", "x86_64"),
}


def environment(platform, python):
    keys = ("sys_platform", "platform_system", "os_name", "platform_machine")
    versions = {"python_full_version": python, "python_version": python.rpartition(".")[0]}
    return dict(zip(keys, PLATFORMS[platform], strict=True)) | versions


def applying(lines, where):
    return [
        requirement
        for requirement in map(Requirement, lines)
        if not requirement.marker or requirement.marker.evaluate(where | {"extra": ""})
    ]


def pins(where):
    return {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in applying(LOCK, where)
    }


def test_the_lock_file_holds_only_names_versions_and_markers():
    for pin in map(Requirement, LOCK):
        assert [clause.operator for clause in pin.specifier] == ["=="], pin
        assert not pin.extras, pin  # pip refuses them in a constraint file


@pytest.mark.parametrize("python", [OLDEST_PYTHON, "3.12.0", "3.13.0", "3.14.0"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_lock_file_pins_everything_that_pyproject_needs(platform, python):
    where = environment(platform, python)
    pinned, installed = pins(where), pins(default_environment())
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    waiting, needed = applying(PROJECT["dependencies"] + extras, where), set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        assert name in pinned, requirement
        assert requirement.specifier.contains(pinned[name], prereleases=True), requirement
        # Only an installed version can say what it needs in turn.
        if name not in needed and installed.get(name) == pinned[name]:
            needed.add(name)
            waiting += applying(requires(name) or [], where)


def test_every_pin_accepts_the_oldest_python():
    refusing = {}
    for name, version in pins(default_environment()).items():
        package = distribution(name)
        assert package.version == version, f"{name} is not at its pin: run `make install`"
        accepted = SpecifierSet(package.metadata.get("Requires-Python", ""))
        if OLDEST_PYTHON not in accepted:
            refusing[name] = str(accepted)
    assert refusing == {}


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("python", [OLDEST_PYTHON, "3.14.0", "3.15.0"])
def test_mosek_is_asked_for_wherever_it_has_a_wheel(platform, python):
    has_wheel = platform != "Intel Mac" and python != "3.15.0"
    for lines in (PROJECT["dependencies"], LOCK):
        names = {requirement.name for requirement in applying(lines, environment(platform, python))}
        assert ("mosek" in names) == has_wheel


@pytest.mark.parametrize("reader", ["openpyxl", "pyarrow", "xlrd"])
def test_the_oldest_readers_that_we_allow_suit_pandas(reader):
    (ours,) = (each for each in map(Requirement, PROJECT["dependencies"]) if each.name == reader)
    (theirs,) = (each for each in map(Requirement, requires("pandas")) if each.name == reader)
    (oldest,) = (clause.version for clause in ours.specifier if clause.operator == ">=")
    assert oldest in theirs.specifier


def test_conda_installs_the_same_lock_file():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.removeprefix("python=") == PROJECT["requires-python"].removeprefix(">=")
    assert pip == {"pip": ["-r requirements.lock", "-e ."]}


def test_the_experiments_load_no_toolkit_and_their_reference_is_whole(capsys):
    program = "import sys; from funnelbench import *; sys.exit('fairfunnel' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
    reference = (ROOT / "book" / "funnelbench.md").read_text(encoding="utf-8")
    assert all(f"funnelbench.{name}" in reference for name in funnelbench.__all__)
    assert all(f'`"{name}"`' in reference for name in funnelbench.METHODS)
    exec(reference.split("```python")[1].split("```")[0], {})
    assert "No-IPW" in capsys.readouterr().out


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "book" / "python.md").read_text()
    for name in fairfunnel.__all__:
        assert ast.get_docstring(ast.parse(inspect.getsource(getattr(fairfunnel, name))).body[0])
        assert f":: fairfunnel.{name}" in reference


def test_the_replication_can_be_cited_with_its_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    credits = (ROOT / "book" / "credits.md").read_text("utf-8")
    assert citation["version"] == PROJECT["version"] and "preferred-citation" not in citation
    assert f"version {PROJECT['version']}." in credits
    assert citation["references"][0]["title"] in credits
