"""Runs axe-core, which `make browser` installs with the other clients."""

from pathlib import Path

AXE = Path(__file__).parents[1] / "clients" / "node_modules" / "axe-core" / "axe.min.js"
# The frames hold advertisers' ads, which are not ours to judge.
_RUN = """async () => (await axe.run(document, {iframes: false, preload: false})).violations
  .filter((found) => ["serious", "critical"].includes(found.impact))
  .flatMap((found) => found.nodes.map((node) => `${found.id}: ${node.html}`))"""


def serious_findings(page):
    """What axe-core finds serious or critical in the page as it is now."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text() + "; null")
    return page.evaluate(_RUN)
