from tests.browser.conftest import browser, loopback_page  # noqa: F401
