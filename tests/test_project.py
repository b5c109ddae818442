import tomllib
from importlib.metadata import requires

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

import fairfunnel

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCKED_ON = {
    "sys_platform": "linux",
    "platform_system": "Linux",
    "os_name": "posix",
    "python_version": "3.11",
    "extra": "",
}


def test_the_lock_file_pins_everything_that_pyproject_needs():
    pins = dict(line.split("==") for line in (ROOT / "requirements.lock").read_text().splitlines())
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    waiting, needed = [Requirement(line) for line in PROJECT["dependencies"] + extras], set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        assert requirement.specifier.contains(pins[name], prereleases=True), requirement
        if name not in needed:
            needed.add(name)
            waiting += [
                further
                for further in map(Requirement, requires(name) or [])
                if not further.marker or further.marker.evaluate(LOCKED_ON)
            ]


def test_conda_installs_the_same_lock_file():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.removeprefix("python=") == PROJECT["requires-python"].removeprefix(">=")
    assert pip == {"pip": ["-r requirements.lock", "-e ."]}


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "book" / "python.md").read_text()
    for name in fairfunnel.__all__:
        assert getattr(fairfunnel, name).__doc__
        assert f":: fairfunnel.{name}" in reference
