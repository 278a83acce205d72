"""Compiles the event loop and the agents with mypyc. Without a compiler, they run as plain Python."""

import os
import runpy
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

compiled = runpy.run_path("src/voltfed/_compiled.py")
# These stand at the top of the repository, where users look for them, and install inside the package.
TOP_LEVEL = ("broker", "federates", "scenarios")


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
        for package in (Path(self.build_lib, "voltfed"), *[compiled["PACKAGE"]] * self.editable_mode):
            for built in [*package.rglob("*.so"), *package.rglob("*.pyd")]:
                built.unlink()


def extensions() -> list[Extension]:
    # An installer also runs this file to read metadata, and mypyc takes seconds.
    if os.environ.get("VOLTFED_PURE") or {"egg_info", "dist_info", "sdist"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    sources = [os.path.relpath(path) for path in compiled["sources"]()]
    flags = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports", "--no-site-packages"]
    modules = mypycify(
        [*flags, *sources],
        group_name=f"voltfed.{compiled['library_name']()}",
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


setup(
    packages=[
        *find_packages("src"),
        *(f"voltfed.{name}" for name in find_packages(include=[f"{folder}*" for folder in TOP_LEVEL])),
    ],
    package_dir={"voltfed": "src/voltfed"} | {f"voltfed.{folder}": folder for folder in TOP_LEVEL},
    ext_modules=extensions(),
    cmdclass={"build_ext": AllOrNothing},
)
