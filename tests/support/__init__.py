import pytest

pytest.register_assert_rewrite(
    "support.commands", "support.rules", "support.simulated", "support.site", "support.stations"
)
