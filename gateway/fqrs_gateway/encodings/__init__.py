"""How a result becomes JSON, HL7 v2 or FHIR."""
