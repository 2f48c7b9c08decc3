"""Finds things on a page as a person, or a screen reader, would."""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def tile(scope, label):
    return scope.get_by_text(label, exact=True).locator("xpath=self::dt/..")


def rows(page):
    return page.locator("tbody tr")
