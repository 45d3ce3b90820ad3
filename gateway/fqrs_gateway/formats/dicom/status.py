"""What a DICOM file says of the worth of a channel: Channel Status, (003A,0205)."""

from pydicom.dataset import Dataset
from pydicom.multival import MultiValue

from fqrs_gateway.formats.common.assembly import Assembly


def is_usable(assembly: Assembly, channel: Dataset, lead: str) -> bool:
    """Warns of any doubt. UNZEROED is none, since the analysis removes the baseline."""
    stated = channel.get("ChannelStatus") or ()
    statuses = {
        str(status).strip("\0 ").upper().replace("_", " ")
        for status in (stated if isinstance(stated, MultiValue | tuple) else [stated])
    }
    if "TEST DATA" in statuses:
        assembly.update(data_kind="test")
        assembly.warn("test_data", "The file marks its waveform as test data, and not a patient's.")
    if statuses & {"DISCONNECTED", "INVALID"}:
        assembly.leave_out(lead, "disconnected" if "DISCONNECTED" in statuses else "invalid")
        return False
    if doubts := sorted(statuses & {"QUESTIONABLE", "UNCALIBRATED"}):
        assembly.warn("questionable_channel", f"The file marks leads as {doubts[0].lower()}, first {lead}.")
    return True
