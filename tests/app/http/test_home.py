import re


def test_the_root_links_to_pages_that_are_there(server):
    links = re.findall(r'href="([^"]+)"', server.http.get("/").text)
    assert {"/console", "/docs"} <= set(links)
    assert [server.http.get(link).status_code for link in links] == [200] * len(links)
