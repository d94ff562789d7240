"""The link layers of a capture: what a packet carries, and who sent it."""

_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
IP_TYPES = (_IPV4, _IPV6)

_FRAMED = {1: (6, 12, 14), 113: (6, 14, 16), 276: (12, 0, 20)}
"""Ethernet and the two forms of Linux's `any` device: where the sender, type and content begin."""
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
"""Loopback and bare IP, with the bytes before the content."""
READABLE_LINKS = frozenset(_FRAMED | _BARE_IP)

_TAG_BYTES = {b"\x81\x00": 4, b"\x88\xa8": 4, b"\x91\x00": 4, b"\x89\x2f": 6}
"""Three kinds of VLAN, and HSR. Each ends with the type of what follows."""
_NAMES = {
    9: "PPP",
    50: "PPP in HDLC",
    104: "Cisco HDLC",
    105: "IEEE 802.11 Wi-Fi",
    127: "IEEE 802.11 Wi-Fi with radiotap",
    189: "Linux USB",
    192: "PPI",
    197: "Endace ERF",
    220: "Linux USB",
    227: "SocketCAN",
    239: "Linux NFLOG",
    240: "netANALYZER",
    249: "USBPcap",
    250: "RTAC serial",
    252: "Wireshark's exported PDUs",
    258: "Apple PKTAP",
    274: "Ethernet with preambles",
}


def link_name(link: int) -> str:
    return f"link type {link}" + (f" ({_NAMES[link]})" if link in _NAMES else "")


def open_link(link: int, packet: bytes) -> tuple[bytes, bytes, bytes]:
    """The sender's hardware address, the EtherType and the content, without any tags."""
    if link in _BARE_IP:
        return b"", _IPV4, packet[_BARE_IP[link] :]
    sender, typed, start = _FRAMED[link]
    kind = packet[typed : typed + 2]
    while kind in _TAG_BYTES:
        start += _TAG_BYTES[kind]
        kind = packet[start - 2 : start]
    return packet[sender : sender + 6], kind, packet[start:]
