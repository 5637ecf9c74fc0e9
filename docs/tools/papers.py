"""Write docs/papers/tables again, for the named papers or for all."""

import sys
from pathlib import Path

from lcm_pymc import models

FOLDER = Path(__file__).parents[1] / "papers" / "tables"


def page(paper: str) -> str:
    body = models.reproduce(paper, random_seed=1).to_markdown()
    made = f"`python docs/tools/papers.py` writes this page. [The paper's page](../{paper}.md) explains it."
    return body.replace("\n\n", f"\n\n{made}\n\n", 1)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or dict.fromkeys(models.zoo()["name"].str.partition(".")[0]):
        (FOLDER / f"{name}.md").write_text(page(name), "utf-8")
