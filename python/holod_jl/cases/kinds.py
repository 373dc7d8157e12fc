"""The values of a case's `problem`, and the groups of them that share a rule."""

KINDS = ("wave", "heat", "elliptic", "harmonic", "modes", "bands", "tensor")
TIMED = ("wave", "heat")
WAVES = ("wave", "harmonic", "modes", "bands")
WITHOUT_SOURCES = ("modes", "bands", "tensor")
WITHOUT_FIELDS = ("bands", "tensor")
WITH_OWN_TABLE = ("harmonic", *WITHOUT_SOURCES)
