"""The tutorial's steps in the console, between its commands."""

import re
from types import SimpleNamespace

from playwright.sync_api import expect

from tests.browser.finding import button, group, link, pick, rows
from tests.docs.test_tutorial import Reader, follow_the_tutorial


class ClickingReader(Reader):
    def __init__(self, folder, visit):
        super().__init__(folder)
        self.visit = visit

    def choose(self, name):
        link(self.page.get_by_role("navigation", name="Pages"), name).click()

    def add_mexico(self):
        token = self.run("cat bidder-data/admin_token").strip()
        page = self.page = self.visit(
            SimpleNamespace(url=f"http://127.0.0.1:{self.port}"), "", token
        )
        self.choose("Reports")
        expect(rows(page)).to_have_text([re.compile("Spring sale.*100.00%")], timeout=90_000)
        page.get_by_label("Group by").select_option("Country")
        expect(rows(page)).to_contain_text(["United States"], timeout=90_000)
        self.choose("Line items")
        link(page, "Spring sale").click()
        link(page, "Edit").click()
        pick(group(page, "Country"), "Include", "Mexico")
        button(page, "Save").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Spring sale")

    def undo(self):
        self.choose("History")
        expect(self.page.get_by_text("+ MX")).to_be_visible()
        button(self.page, "Undo version 2").click()
        button(self.page.get_by_role("dialog"), "Undo").click()
        expect(self.page.get_by_text("Version 2 is undone.")).to_be_visible()
        self.page.close()


def test_the_tutorial_works_by_clicks(tmp_path, visit):
    follow_the_tutorial(ClickingReader(tmp_path, visit))
