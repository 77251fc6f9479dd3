"""Install the package as a stranger would, outside the checkout, and run the README's example.

It is installed once from a wheel built from the sdist, and once from the last commit's git URL.
"""

import re
import subprocess
import sys
import tarfile
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WITHOUT_MATPLOTLIB = """
try:
    model.plot_kernel()
except ImportError as error:
    assert "funcivlearn[plot]" in str(error), error
else:
    raise AssertionError("matplotlib is not a required dependency")
"""


def run(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.DEVNULL)


def check_contents(archive, names):
    package = ROOT / "funcivlearn"
    for path in [package / "py.typed", *package.glob("datasets/data/*"), *package.rglob("*.py")]:
        wanted = path.relative_to(ROOT).as_posix()
        if not any(name.endswith(wanted) for name in names):
            sys.exit(f"{archive.name} lacks {wanted}")


with tempfile.TemporaryDirectory() as scratch:
    run(sys.executable, "-m", "build", "--quiet", "--outdir", scratch, ROOT, cwd=scratch)
    (wheel,), (sdist,) = Path(scratch).glob("*.whl"), Path(scratch).glob("*.tar.gz")
    with zipfile.ZipFile(wheel) as zipped, tarfile.open(sdist) as tarred:
        check_contents(wheel, zipped.namelist())
        check_contents(sdist, tarred.getnames())
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    venv.create(Path(scratch) / "env", with_pip=True)
    python = Path(scratch) / "env/bin/python"
    for source in (wheel, f"git+{ROOT.as_uri()}"):
        run(python, "-m", "pip", "install", "-q", source, cwd=scratch)
        run(python, "-W", "error", "-c", example + WITHOUT_MATPLOTLIB, cwd=scratch)
        run(python, "-m", "pip", "uninstall", "-q", "-y", "funcivlearn", cwd=scratch)
print("The README's example runs from the wheel and from the git URL.")
