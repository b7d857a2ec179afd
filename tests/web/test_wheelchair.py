import json

from playwright.sync_api import expect

from tests.web.browsing import accept_warning, arm_until, assert_chair_stands, is_moving, press, use_display, wait_for

HIDE = "Object.defineProperty(document, 'hidden', {value: true}); document.dispatchEvent(new Event('visibilitychange'))"


def is_armed(demo):
    return demo.get("/v1/headsets/demo")["armed"]


def test_the_chair_is_driven_to_a_goal_and_the_space_bar_stops_it(page, demo):
    page.goto(f"{demo.url}/wheelchair")
    press(page, "↑ forward")
    arm_until(page, lambda: page.inner_text("#goals") == "1" and is_moving(page))
    page.focus("[data-action=left]")
    page.keyboard.press("Space")
    assert_chair_stands(page)
    wait_for(page, lambda: not is_armed(demo))
    expect(page.locator("[data-action=left]")).to_have_attribute("aria-pressed", "false")

    page.focus("#arm")
    page.keyboard.press("Space")
    assert page.inner_text("#gate-state") == "Stopped"


def test_a_display_that_slows_down_stops_the_chair(page, demo):
    use_display(page)
    page.goto(f"{demo.url}/wheelchair")
    page.check("#flicker")
    press(page, "Arm")
    accept_warning(page)
    page.evaluate("display.rateOnceLit = 30")
    arm_until(page, lambda: "drops too many frames" in page.inner_text("#gate-reason"))
    assert not page.evaluate("display.lights().some(Boolean)")


def test_imagery_turns_the_chair_and_hiding_the_tab_stops_it(page, demo):
    page.goto(f"{demo.url}/wheelchair?model={demo.get('/v1/simulation')['models']['drive-imagery']}")
    expect(page.locator("#wishes")).to_be_visible()
    page.keyboard.press("ArrowRight")
    arm_until(page, lambda: page.inner_text("#gate-reason") == "Turning right.")
    page.evaluate(HIDE)
    assert_chair_stands(page)
    wait_for(page, lambda: not is_armed(demo))


def test_a_second_controller_is_told_why_not(page, demo):
    page.goto(f"{demo.url}/wheelchair?model={demo.get('/v1/simulation')['models']['drive-imagery']}")
    with demo.socket("/v1/headsets/demo/drive", max_queue=None) as first:
        assert not json.loads(first.recv(30))["armed"]
        press(page, "Arm")
        expect(page.locator("#gate-reason")).to_contain_text("Another client controls this drive")


def test_messages_that_come_late_move_nothing(page, demo):
    sent = []

    def age_the_messages(route):
        server = route.connect_to_server()
        route.on_message(lambda text: (sent.append(json.loads(text)), server.send(text)))
        server.on_message(lambda text: route.send(json.dumps((it := json.loads(text)) | {"time": it["time"] - age})))

    age = 0
    page.route_web_socket("**/drive", age_the_messages)
    page.goto(f"{demo.url}/wheelchair")
    press(page, "↑ forward")
    arm_until(page, lambda: is_moving(page) and any("seen" in each for each in sent))
    age = 0.3
    page.wait_for_timeout(300)  # the last message that came in time runs out
    assert_chair_stands(page)
    wait_for(page, lambda: not is_armed(demo))
