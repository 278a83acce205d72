"""Builds the compiled twin that src/voltfed/_compiled.py describes. Without a compiler, there is none."""

import os
import re
import runpy
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

compiled = runpy.run_path("src/voltfed/_compiled.py")
PACKAGE, TWIN = compiled["PACKAGE"], compiled["TWIN"]
# An editable install imports the twin from here, so building a wheel must not overwrite it.
STAGE = Path("build", "editable" if "editable_wheel" in sys.argv else "wheel")
TWIN_FOLDER = STAGE.joinpath(*TWIN.split("."))
# These stand at the top of the repository, where users look for them, and install inside the package.
TOP_LEVEL = ("broker", "federates", "scenarios")

COMPILED_IN_CONTROL = (
    "actuator",
    "agent",
    "branch_price",
    "channel",
    "checks",
    "measurement",
    "phasors",
    "primal_dual",
)
# The twin imports its parts from itself, but for those that the engine makes and hands to either kind.
OWN_IMPORT = re.compile(
    r"from voltfed(?=\.(control(?!\.(model|sensitivity|settings|site)\b)|controllers|network)\b)"
)
CLASS = re.compile(r"^class (\w+)(?:\((\w+))?", re.MULTILINE)
# What mypyc is told of a class. It is added here, so that it does not stand in the sources that users read.
HINTS = {
    **dict.fromkeys(["Instant", "Measurement", "Message", "PhaseMeasurement"], "acyclic=True"),
    **dict.fromkeys(["Event", "Reminder"], "acyclic=True, free_list_len=1"),
    **dict.fromkeys(["Flows", "StepFlows"], "serializable=True"),
    "Port": "allow_interpreted_subclasses=True",
}


class AllOrNothing(build_ext):
    """The compiled modules call into one shared library, so half a build is of no use."""

    def run(self) -> None:
        self._remove_builds()
        try:
            super().run()
        except Exception as error:
            self.warn(f"voltfed will run as plain Python, several times slower: {error}")
            self._remove_builds()
            self.extensions = []

    def _remove_builds(self) -> None:
        for package in (Path(self.build_lib, "voltfed"), STAGE, *[PACKAGE] * self.editable_mode):
            for built in [*package.rglob("*.so"), *package.rglob("*.pyd")]:
                built.unlink()


def family(*roots: str) -> set[str]:
    """The names of these classes, and of all that derive from them."""
    classes = [found for path in compiled["sources"]() for found in CLASS.findall(path.read_text("utf-8"))]
    names = set(roots)
    while more := {name for name, base in classes if base in names} - names:
        names |= more
    return names


def is_compiled(path: Path, agents: set[str]) -> bool:
    """Of the controllers, those that have agents of their own, in the modules that define a class."""
    folder, name, *_ = path.relative_to(PACKAGE).parts
    if folder != "controllers":
        return folder == "network" or path.stem in COMPILED_IN_CONTROL
    modules = [path] if name == path.name else (PACKAGE / folder / name).rglob("*.py")
    has_agents = any(base in agents for one in modules for _, base in CLASS.findall(one.read_text("utf-8")))
    return has_agents and bool(CLASS.search(path.read_text("utf-8")))


def write_twin() -> list[str]:
    """Copy the sources under the twin's name, beside the package for mypy. Return those to compile."""
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(PACKAGE, STAGE / "voltfed", ignore=shutil.ignore_patterns("__pycache__", "*.so", ".*"))
    # A controller gets its settings as attributes, which a native class has no room for.
    hints = HINTS | dict.fromkeys(family("Controller"), "native_class=False")
    agents, to_compile = family("Agent", "BareAgent"), []
    for path in compiled["sources"]():
        copy = TWIN_FOLDER / path.relative_to(PACKAGE)
        text = OWN_IMPORT.sub(f"from {TWIN}", path.read_text("utf-8"))
        if is_compiled(path, agents):
            to_compile.append(str(copy))
            for name, hint in hints.items():
                decorator = f"from mypy_extensions import mypyc_attr\n@mypyc_attr({hint})\n"
                text = re.sub(rf"(?<=\n\n)(?=class {name}\b)", decorator, text)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(text, "utf-8")
    for folder in (TWIN_FOLDER, TWIN_FOLDER / "network"):
        (folder / "__init__.py").touch()
    return to_compile


def extensions() -> list[Extension]:
    # An installer also runs this file to read metadata, and mypyc takes seconds.
    if os.environ.get("VOLTFED_PURE") or {"egg_info", "dist_info", "sdist"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    flags = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports", "--no-site-packages"]
    modules = mypycify(
        [*flags, *write_twin()],
        group_name=compiled["library_name"](),
        debug_level="0",
        opt_level=os.environ.get("MYPYC_OPT_LEVEL", "3"),
    )
    if os.name == "posix":
        for module in modules:
            # A fused multiply-add rounds differently from plain Python.
            module.extra_compile_args.append("-ffp-contract=off")
            # Else the compiler may not inline one of the library's functions into another.
            module.extra_compile_args.append("-fno-semantic-interposition")
    return modules


# The manual of voltfed 0.2 had users copy this folder from where it then was.
with suppress(OSError):
    (PACKAGE / "control/asynchronous").symlink_to("../controllers/asynchronous", target_is_directory=True)

modules = extensions()
setup(
    packages=[
        *find_packages("src"),
        *(f"voltfed.{name}" for name in find_packages(include=[f"{folder}*" for folder in TOP_LEVEL])),
        *(find_packages(STAGE, include=[f"{TWIN}*"]) if modules else []),
    ],
    package_dir={"voltfed": "src/voltfed"}
    | {f"voltfed.{folder}": folder for folder in TOP_LEVEL}
    | ({TWIN: TWIN_FOLDER.as_posix()} if modules else {}),
    ext_modules=modules,
    cmdclass={"build_ext": AllOrNothing},
)
