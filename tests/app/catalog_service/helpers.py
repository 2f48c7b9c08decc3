import json

import httpx

from app.catalog_service import object_api, version_api
from app.catalog_service.object_api import ObjectAddress
from app.catalog_service.service import CatalogService
from app.settings import Settings
from tests.support.builders import write_catalog
from tests.support.server import ADMIN_TOKEN

READ_TOKEN = "reading-token"


def api(url, token=ADMIN_TOKEN):
    headers = {"authorization": f"Bearer {token}"}
    return httpx.Client(
        base_url=f"{url}/api/v1", headers=headers, timeout=60, trust_env=False, verify=False
    )


class Node:
    """A catalog service in this process, with no workers. Nodes of one folder share its ledger."""

    def __init__(self, folder, catalog, name="a", is_shared=True):
        self.folder, self.data_dir = folder / name, folder / f"{name}-data"
        self.data_dir.mkdir(exist_ok=True)
        self._ledger = f"sqlite:///{folder}/ledger.sqlite" if is_shared else None
        self.service = None
        self.start(catalog and write_catalog(self.folder, catalog))

    def start(self, config):
        self.close()
        self.config = config
        self.service = CatalogService(
            Settings(config=config, data_dir=self.data_dir, ledger=self._ledger)
        )
        self.service.start()

    def restart(self, catalog=None):
        self.start(write_catalog(self.folder, catalog) if catalog else self.config)

    def close(self):
        if self.service:
            self.service.store.close()

    def poll(self):
        self.service.publisher.follow()
        self.service.watcher.poll()

    def save(self, catalog):
        write_catalog(self.folder, catalog)
        self.poll()

    def call(self, job, *arguments):
        self.service.publisher.follow()
        return json.loads(bytes(job(self.service, *arguments).body) or "null")

    def change(self, number, section="line_items", **patch):
        return self.call(object_api.change, ObjectAddress(section, number), patch, "changed")

    def create(self, section, data):
        return self.call(object_api.create, section, json.dumps(data).encode())

    def item(self, number=7):
        return self.call(object_api.get, ObjectAddress("line_items", number), True)

    @property
    def status(self):
        return self.call(version_api.status)

    @property
    def catalog(self):
        return self.service.publisher.catalog
