"""Pin every result of `use` on the stored fits: ``python -m tests.cf.write_digests``.

Only fixtures without digests get them. To rewrite one after a change that was meant, delete its line first.
"""

import json
from pathlib import Path

import xarray as xr

from tests.cf.analyses import use
from tests.pinned.digest import digest_of
from tests.pinned.rounding import arithmetic

FOLDER = Path(__file__).parent / "fixtures"
FIXTURES = sorted(path for path in FOLDER.glob("*/*.nc") if "expected" not in path.name)
DIGESTS = FOLDER / "digests.json"


def fixture_name(path):
    return f"{path.parent.name}-{path.stem}"


def read_digests():
    return json.loads(DIGESTS.read_text(encoding="utf-8"))


def main():
    digests = read_digests()
    for path in FIXTURES:
        if fixture_name(path) not in digests:
            fit = xr.load_dataset(path)
            results = [digest_of(result, fit) for result in use(path.stem, fit)]
            digests[fixture_name(path)] = {"results": results, "arithmetic": arithmetic()}
    lines = [f'"{name}": {json.dumps(digests[name])}' for name in sorted(digests)]
    DIGESTS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
