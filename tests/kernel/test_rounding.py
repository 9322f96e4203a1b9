"""The kernel's rounding of live records, against decimal arithmetic and the rounding of exports."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwell.formats.precision import round_flows
from stillwell.kernel.loader import interpreted_kernel
from stillwell.record import FLOW, RATE_FIELDS

NEAR_DECADES = st.builds(
    lambda exponent, nudge: 10.0**exponent * (1 + nudge),
    st.integers(-25, 9),
    st.sampled_from([-4e-8, -6e-8, -1e-16, 0, 3e-16]),
)


@given(st.lists(st.floats(-1e30, 1e30) | NEAR_DECADES | st.just(np.nan), min_size=12, max_size=12))
def test_every_form_rounds_alike(kernel, values):
    flows = np.zeros(1, FLOW)
    flows[[*RATE_FIELDS, "head", "tail"]] = tuple(values)
    expected = flows.copy()
    round_flows(expected)
    for form in (kernel, interpreted_kernel()):
        own = flows.copy()
        form.call("round_flows", own)
        assert repr(own.tolist()) == repr(expected.tolist())


@pytest.mark.parametrize(
    ("flow", "published"),
    [
        (0.012345678, 0.01234568),
        (-1234.56749, -1234.567),
        (9.9999996, 10.0),
        (12345678.4, 12345678),
    ],
)
def test_a_flow_keeps_seven_digits(kernel, flow, published):
    flows = np.zeros(1, FLOW)
    flows["flow"] = flow
    kernel.call("round_flows", flows)
    assert flows["flow"][0] == published
