"""Design a starter on the page of another installation: ``try_page.py PYTHON FOLDER``."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from serving import User, launched, served

python, folder = sys.argv[1], Path(sys.argv[2])
with launched() as browser, served(folder, python=python) as address:
    user = User(browser, address)
    user.click("Cantilever")
    user.waits("Cantilever")
    user.click("Download")
    assert "TENSION" in user.download("truss.dxf", folder).read_text()
    assert not user.faults, user.faults
print("The page designed a truss, and gave its DXF.")
