import numpy as np

from oracle_adapters.support.graphics import line_chart


def test_no_label_is_clipped_and_a_sweep_gets_its_decades(chromium):
    x = np.logspace(1, 5, 41)
    page = chromium.new_page()
    page.set_content(line_chart(x, -3.16228e-5 + 1e-10 * np.log10(x), "gain", "frequency"))
    boxes = page.evaluate(
        "[...document.querySelectorAll('text')].map((t) => [t.textContent, t.getBBox().x, t.getBBox().width])"
    )
    assert all(0 <= left <= 420 - width for _, left, width in boxes)
    places = {text: left + width / 2 for text, left, width in boxes}
    assert any(text.startswith("-3.162") for text in places)
    assert abs(places["10"] + places["100000"] - 2 * places["1000"]) < 2
