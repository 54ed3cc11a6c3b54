"""How a volunteer gets in, and what the page offers."""

from playwright.sync_api import expect

from steps import button, confirm, scrolls_sideways


def expect_to_work(tab):
    button(tab, "Start").click()
    expect(tab.locator("#headline")).to_have_text("Waiting for work")


def test_a_link_starts_nothing_by_itself_and_lasts_for_the_tab(coordinator, proxy, new_tab):
    token = coordinator.enrol("ada")
    tab = new_tab(proxy.url)
    tab.set_viewport_size({"width": 320, "height": 640})
    tab.goto(f"volunteer/#{token}")
    expect(tab).to_have_url(f"{proxy.url}/volunteer")
    tab.reload()
    expect(tab.locator("#headline")).to_have_text("Stopped")
    assert proxy.seen("/v1/") == []

    tab.get_by_label("Memory").select_option(index=0)
    expect_to_work(tab)
    assert proxy.seen(f"max_bytes={64 << 20}&features=batch%2Cmodular")
    assert tab.context.storage_state() == {"cookies": [], "origins": []}
    tab.get_by_text("Your link", exact=True).click()
    assert not scrolls_sideways(tab)
    button(tab, "Copy link").click()
    expect(button(tab, "Copied")).to_be_visible()
    assert tab.evaluate("navigator.clipboard.readText()") == f"{proxy.url}/volunteer#{token}"

    button(tab, "Forget token").click()
    confirm(tab, "Forget token")
    expect(tab.get_by_label("link or token")).to_be_focused()
    assert tab.evaluate("sessionStorage.length") == 0
    tab.goto(f"volunteer#{token}")
    expect_to_work(tab)


def test_a_pasted_token_works_until_the_coordinator_refuses_it(page, coordinator):
    def paste(text):
        page.get_by_label("link or token").fill(text)
        button(page, "Continue").click()

    page.goto("volunteer")
    for token, complaint in [("wrong", "does not know this token"), (coordinator.token, "is the owner")]:
        paste(token)
        button(page, "Start").click()
        expect(page.get_by_role("alert")).to_contain_text(complaint)
        assert page.evaluate("sessionStorage.length") == 0

    worker = coordinator.request("POST", "/v1/workers", json={"name": "ada"}).json()
    paste(f" {coordinator.url}/volunteer#{worker['token']} ")
    expect_to_work(page)
    coordinator.request("DELETE", f"/v1/workers/{worker['id']}")
    expect(page.get_by_role("alert")).to_contain_text("has revoked it")


def apply(page):
    page.goto("volunteer")
    page.get_by_text("I have neither").click()
    page.get_by_label("name").fill("ada")
    button(page, "Apply").click()


def test_an_applicant_waits_for_approval_and_need_not_apply_again(page, coordinator):
    apply(page)
    expect(page.locator("#headline")).to_have_text("Waiting for approval")
    [worker] = coordinator.request("GET", "/v1/workers").json()["items"]
    expect(page.locator("#trouble")).to_contain_text(worker["id"])
    coordinator.request("POST", f"/v1/workers/{worker['id']}/approve")
    expect(page.locator("#headline")).to_have_text("Waiting for work")

    another = page.context.new_page()
    another.goto("volunteer")
    expect_to_work(another)


def test_closed_enrolment_is_explained(start_coordinator, new_tab):
    apply(tab := new_tab(start_coordinator().url))
    expect(tab.get_by_role("alert")).to_contain_text("takes no applications")


def test_plain_http_to_another_machine_needs_consent(coordinator, new_tab):
    tab = new_tab(coordinator.url.replace("127.0.0.1", "coordinator.test"))
    tab.goto(f"volunteer#{coordinator.enrol('ada')}")
    button(tab, "Start").click()
    expect(tab.locator("#headline")).to_have_text("Stopped")
    tab.get_by_label("A VPN").check()
    expect_to_work(tab)
