from contextlib import suppress

from app.catalog.load.loader import load_catalog
from app.simulation.exchange import Simulation


def simulate_hours(hours, config, scenario, **options):
    """The history of a scenario's first hours."""

    def stop(seconds):
        if seconds >= 3600 * hours:
            raise InterruptedError

    simulation = Simulation(load_catalog(config), scenario, **options)
    with suppress(InterruptedError):
        simulation.run(stop)
    return simulation.worker.close()
