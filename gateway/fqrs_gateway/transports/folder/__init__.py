"""A watched folder. It is polled, since no file events arrive from a network share."""

from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.folder.settings import WatchSettings
from fqrs_gateway.transports.listener import Listener
from fqrs_shared.lifecycle import Presence


def folder_listener(intake: Intake, _: Presence) -> Listener | None:
    settings = WatchSettings.load()
    if settings.watch_dir is None:
        return None
    # Late, so that a gateway without a folder reports none of its metrics.
    from fqrs_gateway.transports.folder.watcher import FolderWatcher

    return FolderWatcher(settings, intake)
