"""Opening the built site in a browser with no network."""

from tests.support import ROOT

SITE = ROOT / "_build/html/book"
DESKTOP, PHONE = {"width": 1366, "height": 900}, {"width": 375, "height": 700}


def visit(browser, path, viewport=DESKTOP, **options):
    """The page once its maths is typeset, and what went wrong while it loaded."""
    page, problems = browser.new_page(viewport=viewport, offline=True, **options), []
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("requestfailed", lambda request: problems.append(request.url))
    page.goto(path.as_uri())
    if page.locator(".math").count():
        page.wait_for_function("window.MathJax?.startup?.promise !== undefined")
        page.evaluate(
            "MathJax.startup.promise.then(() => document.fonts.ready).then(() => 0)"
        )
    return page, problems


def texts(page, selector, condition="true"):
    script = f"all => all.filter(e => {condition}).map(e => e.outerHTML.slice(0, 300))"
    return page.locator(selector).evaluate_all(script)


def broken_maths(page):
    untypeset = texts(page, ".math", "!e.querySelector('mjx-container')")
    # Inside \text{…} MathJax prints a macro as it stands, and reports nothing.
    literal = texts(page, "mjx-assistive-mml mtext", r"e.textContent.includes('\\')")
    return untypeset + literal + texts(page, "mjx-merror, [data-mjx-error]")


# Each equation in view whose number is cut or covers it, or that scrolls without a hint.
HIDDEN_MATHS = """() => Array.from(document.querySelectorAll('div.math')).filter((box) => {
    if (!box.checkVisibility()) return false;
    const place = (selector) => box.querySelector(selector)?.getBoundingClientRect();
    const [formula, number] = [place('mjx-table'), place('mjx-labels mjx-mtd')];
    const hint = box.previousElementSibling;
    const isHinted = Boolean(hint?.matches('.scroll-hint') && hint.checkVisibility());
    if (isHinted !== box.scrollWidth > box.clientWidth + 2) return true;
    if (!number) return false;
    const covers = number.left < formula.right - 1 && number.top < formula.bottom - 1;
    return covers || number.right > box.getBoundingClientRect().right + 1;
}).map((box) => box.id || box.textContent)"""


def hidden_maths(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    for _ in range(3):  # an equation is fitted in the frame after it is resized
        page.evaluate("new Promise(requestAnimationFrame)")
    return page.evaluate(HIDDEN_MATHS)
