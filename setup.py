"""The two settings of the build that pyproject.toml cannot express."""

from tempfile import TemporaryDirectory

from setuptools import find_packages, setup

# These folders lie beside cbgen/ in a clone, and install as its subpackages.
BESIDE = {f"cbgen.{folder}": folder for folder in ("constraints", "examples", "rtl_templates", "sim_tb")}

# By default setuptools works in build/, where cbgen writes cores, and packs whatever an earlier build left there.
with TemporaryDirectory() as scratch:
    setup(
        packages=[*find_packages(include=["cbgen", "cbgen.*"]), *BESIDE],
        package_dir=BESIDE,
        options={"build": {"build_base": scratch}},
    )
