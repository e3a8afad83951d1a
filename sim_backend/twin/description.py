"""IIO devices as tables of attributes, and the XML that tells a client about them."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

# libiio validates the XML, and drops a device's label unless the DTD declares one.
_DTD = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device | context-attribute)*>
<!ELEMENT context-attribute EMPTY>
<!ELEMENT device (channel | attribute | debug-attribute)*>
<!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT attribute EMPTY>
<!ELEMENT debug-attribute EMPTY>
<!ELEMENT scan-element EMPTY>
<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>
<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED name CDATA #IMPLIED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED>
<!ATTLIST debug-attribute name CDATA #REQUIRED>
]>"""


@dataclass(eq=False)
class Device:
    """One IIO device.

    Attributes:
        values: For each scope, its attributes. A scope is spelled as in a command: "" for the
            device itself, "DEBUG", "INPUT voltage0" or "OUTPUT altvoltage1".
        channel_names: The name of each channel that has one, by scope.
        sample_format: The format of the `voltage` channels, if the device streams them.
    """

    name: str
    values: dict[str, dict[str, str]]
    label: str | None = None
    channel_names: dict[str, str] = field(default_factory=dict)
    sample_format: str | None = None

    def number(self, scope: str, attribute: str) -> float:
        return float(self.values[scope][attribute].split()[0])


def zeros(names: str) -> dict[str, str]:
    """Attributes that start at zero, from their names with spaces between."""
    return dict.fromkeys(names.split(), "0")


def context_xml(devices: dict[str, Device], attributes: dict[str, str]) -> bytes:
    """The reply to PRINT, for devices by their ids."""
    context = Element("context", name="network", description="hybrid-array-hil twin")
    for name, value in attributes.items():
        SubElement(context, "context-attribute", name=name, value=value)
    for identifier, device in devices.items():
        node = SubElement(context, "device", id=identifier, name=device.name)
        if device.label:
            node.set("label", device.label)
        for scope, values in device.values.items():
            parent = _channel(node, device, scope) if " " in scope else node
            for name in values:
                tag = "debug-attribute" if scope == "DEBUG" else "attribute"
                SubElement(parent, tag, name=name)
    return _DTD.encode() + tostring(context)


def _channel(parent: Element, device: Device, scope: str) -> Element:
    direction, identifier = scope.split()
    node = SubElement(parent, "channel", id=identifier, type=direction.lower())
    if scope in device.channel_names:
        node.set("name", device.channel_names[scope])
    if device.sample_format and identifier.startswith("voltage"):
        SubElement(node, "scan-element", index=identifier[-1], format=device.sample_format)
    return node
