"""A broker's reason codes, in words and with what to do about each."""

RETAIN_NOT_SUPPORTED = 0x9A
QOS_NOT_SUPPORTED = 0x9B

_ACCESS = "check `username`, the password and the broker's access rules"
_LATER = "the fault is the broker's, and it is tried again"
_QUOTA = "raise the broker's quota, or send less: see `period` and `message_rate`"
_SEE_LOG = "see its log"
# The names are those of MQTT 5.0, section 2.4, as a broker's own documents use them.
_REASONS = {
    0x80: ("Unspecified error", _SEE_LOG),
    0x81: ("Malformed packet", _SEE_LOG),
    0x82: ("Protocol error", _SEE_LOG),
    0x83: ("Implementation specific error", _SEE_LOG),
    0x84: ("Unsupported protocol version", "try the other `protocol`"),
    0x85: ("Client identifier not valid", "set a `client_id` that it takes"),
    0x86: ("Bad user name or password", _ACCESS),
    0x87: ("Not authorized", _ACCESS),
    0x88: ("Server unavailable", _LATER),
    0x89: ("Server busy", _LATER),
    0x8A: ("Banned", "ask its administrator"),
    0x8B: ("Server shutting down", _LATER),
    0x8C: ("Bad authentication method", _ACCESS),
    0x8D: ("Keep alive timeout", "raise `keepalive`"),
    0x8E: (
        "Session taken over",
        "another client has our id; give each station its own id or `client_id`",
    ),
    0x90: ("Topic name invalid", "check `prefix` and the names in the station file"),
    0x95: ("Packet too large", "lower `largest_message`, or raise the broker's limit"),
    0x96: ("Message rate too high", _QUOTA),
    0x97: ("Quota exceeded", _QUOTA),
    0x98: ("Administrative action", "ask its administrator"),
    RETAIN_NOT_SUPPORTED: ("Retain not supported", "set `retain = false`"),
    QOS_NOT_SUPPORTED: ("QoS not supported", _SEE_LOG),
    0x9F: ("Connection rate exceeded", _LATER),
}


def _name(reason: int) -> str:
    return _REASONS[reason][0] if reason in _REASONS else f"reason code {reason:#04x}"


def explained(reason: int) -> str:
    advice = _REASONS[reason][1] if reason in _REASONS else _SEE_LOG
    return f"({_name(reason)}); {advice}"


def explained_for_subscription(reason: int) -> str:
    """MQTT 3.1.1 has one code for every refusal, and access is the usual cause."""
    return f"({_name(reason)}); {_ACCESS}"
