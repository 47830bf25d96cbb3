import pytest


@pytest.fixture
def tab(one_tab):
    """The module's own tab, which must end each test without a complaint."""
    one_tab.page.set_viewport_size({"width": 1200, "height": 800})
    one_tab.complaints.clear()
    yield one_tab
    one_tab.page.goto("about:blank")
    assert one_tab.complaints == []
