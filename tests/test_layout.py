"""One name means one thing. import-linter checks the layers."""

import re
from collections import Counter


def test_no_two_classes_share_a_name(root):
    files = [
        f
        for package in ("designkit", "designkit_web", "regression", "truss")
        for f in (root / package).rglob("*.py")
    ]
    names = Counter(re.findall(r"(?m)^class (\w+)", "".join(f.read_text("utf-8") for f in files)))
    assert names["Solution"] == 1
    assert [name for name, count in names.items() if count > 1] == []
