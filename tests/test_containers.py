"""What the compose file and the image promise, as far as it can be read without an engine."""

import re
from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]


def test_every_bidder_has_an_init_enough_open_files_and_a_volume_for_the_kernel_cache():
    image = (ROOT / "Dockerfile").read_text()
    compose = YAML(typ="safe").load(ROOT / "docker-compose.yml")
    (cache,) = set(re.findall(r"NUMBA_CACHE_DIR=(\S+)", image))
    bidders = [service for service in compose["services"].values() if "build" in service]
    assert bidders
    for service in bidders:
        assert service["init"]
        assert service["ulimits"]["nofile"]["hard"] >= 65_536
        (volume,) = (v.partition(":")[0] for v in service["volumes"] if v.endswith(f":{cache}"))
        assert volume in compose["volumes"]
    assert re.search(rf"^VOLUME .*{cache}", image, re.MULTILINE)
    assert re.search(
        r'apt-get install .*tini.*^ENTRYPOINT \["tini"', image, re.MULTILINE | re.DOTALL
    )
