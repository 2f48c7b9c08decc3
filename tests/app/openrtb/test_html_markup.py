"""What a banner loads and needs is read from its parts, and not from a search of its text."""

import pytest

from app.openrtb.creative_fit import markup_kinds, markup_mimes
from app.openrtb.html_markup import read_markup

LOADS_NOTHING_INSECURE = [
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:dc="http://purl.example/dc/"></svg>',
    '<!DOCTYPE html PUBLIC "-//W3C//DTD XHTML 1.0//EN" "http://www.w3.org/TR/a.dtd"><p>',
    '<!-- <img src="http://a.example/a.png"> -->',
    '<p title="http://a.example" itemtype="http://a.example/Shoe">See http://a.example</p>',
    '<img alt="http://a.example" src="https://a.example/?from=http://b.example/">',
    "<img src=\"data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg'/>\">",
    '<script>document.createElementNS("http://www.w3.org/2000/svg", "g")</script>',
    "<script>/* http://a.example/licence */ go() // http://a.example\n</script>",
    '<script type="application/ld+json">{"@context": "http://a.example"}</script>',
    "<style>/* http://a.example */ p {background: url(https://a.example/a.png)}</style>",
    '<a href="http://a.example/" target="_blank">Shop</a>',
    '<a href="${CLICK_URL}http://a.example/">Shop</a>',
    '<img src="http://127.0.0.1:8080/a.png"><img src="//a.example/a.png">',
]
LOADS_INSECURELY = [
    '<img src="http://www.w3.org/icon.png">',
    "<IMG SRC=HTTP://a.example/a.png>",
    '<img src="http&#58;//a.example/a.png">',
    '<img src=" ht\ntp:a.example/a.png">',
    '<img srcset="https://a.example/a.png 1x,http://a.example/b.png 2x">',
    '<img data-src="http://a.example/a.png">',
    '<p style="background: url(http://a.example/a.png)">',
    "<style>@import url(http://a.example/a.css);</style>",
    '<link rel="stylesheet" href="http://a.example/a.css">',
    r'<script>load("https://a.example/", "/*", "http:\/\/a.example/", "*/")</script>',
    '<script>new WebSocket("ws://a.example")</script>',
    "<body onload=\"fetch('http://a.example')\">",
    '<iframe srcdoc="&lt;img src=&quot;http://a.example/a.png&quot;&gt;"></iframe>',
    '<noscript><img src="http://a.example/a.png"></noscript>',
    '<a href="http://a.example/">This page opens in the slot</a>',
    '<script>fetch("http://a.example")',
    '<img src="http://a.example/a.png"',
    '<![odd]><img src="http://a.example/a.png">',
]


@pytest.mark.parametrize("markup", LOADS_NOTHING_INSECURE + LOADS_INSECURELY)
def test_only_what_is_loaded_must_be_secure(markup):
    assert read_markup(markup).is_insecure == (markup in LOADS_INSECURELY)


@pytest.mark.parametrize(
    ("markup", "btypes", "mimes", "needs_script"),
    [
        ("Use url(a.png) and &lt;script&gt; <!-- <iframe> -->", {1}, "", False),
        ('Shoes <img src="/p.gif" width="1" height="1">', {1}, "image/gif", False),
        ('<img src="/a.png?from=b.js" alt="turn onward = go">', {2}, "image/png", False),
        ('<img src="data:image/gif;base64,AAAA">', {2}, "image/gif", False),
        ('<p style="background: url(/a.jpg)">', {2}, "image/jpeg", False),
        ('<a href="java&#115;cript:go()">Shoes</a>', {1, 3}, "application/javascript", False),
        ('<script>document.write("<iframe>")</script>', {3, 4}, "application/javascript", True),
        ("<p>Loading</p><canvas></canvas><script></script>", {3}, "application/javascript", True),
        ('<a href="/">Shoes</a><script>count()</script>', {3}, "application/javascript", False),
    ],
)
def test_kinds_types_and_the_need_for_a_script(markup, btypes, mimes, needs_script):
    assert (markup_kinds(markup), markup_mimes(markup)) == (btypes, set(mimes.split()))
    assert read_markup(markup).needs_script == needs_script
