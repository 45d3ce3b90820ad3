"""The largest ECG that the limits allow."""

from fqrs_shared.leads import STANDARD_LEADS

# Ten minutes at 1000 Hz, in rows of four samples.
REPEATS = 150_000
# One such letter makes Python store four bytes for each character of the text.
RARE_LETTER = "\U00020bb7"


def largest_message(four_samples, family_name):
    leads = ",".join(f'"{lead}":[{",".join([four_samples] * REPEATS)}]' for lead in STANDARD_LEADS)
    head = f'"patient":{{"id":"P","family_name":"{family_name}"}},"sampling_rate_hz":1000,"unit":"uV"'
    return f'{{{head},"leads":{{{leads}}}}}'.encode()
