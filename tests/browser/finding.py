"""Finds things on a page as a person, or a screen reader, would."""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def tile(scope, label):
    return scope.get_by_text(label, exact=True).locator("xpath=self::dt/..")


def rows(page):
    return page.locator("tbody tr")


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def field(scope, label):
    return scope.get_by_label(label, exact=True)


def group(scope, legend):
    return scope.get_by_role("group", name=legend, exact=True)


def pick(scope, label, words, option=None):
    """Type some words into a box that has suggestions, and click one of those."""
    field(scope, label).fill(words)
    scope.get_by_role("option", name=option or words).first.click()


def setting(page, label):
    return card(page, "Settings").get_by_text(label, exact=True).locator("xpath=self::dt/../dd")
