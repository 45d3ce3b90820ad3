"""The web console. The gateway's guard authenticates its requests and refuses those from other sites."""

from fastapi import APIRouter

from fqrs_gateway.archive import Records
from fqrs_gateway.console.assigning import assigning_router
from fqrs_gateway.console.dead_letters import dead_letter_router
from fqrs_gateway.console.export import export_router
from fqrs_gateway.console.labelling import labelling_router
from fqrs_gateway.console.labels import Labels
from fqrs_gateway.console.overview import overview_router
from fqrs_gateway.console.pages import asset_router
from fqrs_gateway.console.patients import patient_router
from fqrs_gateway.console.reports import report_router
from fqrs_gateway.console.results import results_router
from fqrs_gateway.console.scoring import scoring_router
from fqrs_gateway.console.settings import ConsoleSettings
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.studio import Studio

__all__ = ["Console", "ConsoleSettings"]


class Console:
    """Mount `router`, and call `close` once the server has stopped."""

    def __init__(
        self, intake: Intake, settings: ConsoleSettings | None = None, records: Records | None = None
    ) -> None:
        store = intake.store
        records = records or Records(store)
        labels = Labels(store, (settings or ConsoleSettings.load()).labels_max_mb, records)
        self._studio = Studio()
        self.router = APIRouter()
        for router in (
            asset_router(),
            overview_router(store),
            results_router(store, records),
            patient_router(store, records),
            report_router(store, records, labels, self._studio),
            labelling_router(store, records, labels),
            assigning_router(intake, records),
            export_router(store, records, labels),
            scoring_router(intake),
            dead_letter_router(intake),
        ):
            self.router.include_router(router)

    def close(self) -> None:
        self._studio.close()
