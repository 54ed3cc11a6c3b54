"""The list of workers, and the owner's say over them."""

import io
import re

import numpy as np
from playwright.sync_api import expect

from steps import A, B, button, confirm, worker_row

MARKUP = '<img src=x onerror="alert(1)"><b>bold</b>'


def apply(coordinator, name):
    return coordinator.request("POST", "/v1/applications", json={"name": name}).json()["token"]


def lease(coordinator, token, wait=0):
    return coordinator.request("POST", f"/v1/leases?wait={wait}", token=token)


def test_an_applicant_is_approved_and_revoked(dashboard, coordinator):
    token = apply(coordinator, "applicant")
    row = worker_row(dashboard, "applicant")
    expect(row).to_contain_text("pending")
    button(row, "Approve applicant").click()
    confirm(dashboard, "Approve")
    expect(row.get_by_role("button")).to_have_text(["Revoke"])
    assert lease(coordinator, token).status == 204

    button(row, "Revoke applicant").click()
    confirm(dashboard, "Revoke")
    expect(row).to_have_count(0)
    assert lease(coordinator, token).status == 401


def test_a_suspended_worker_is_restored(dashboard, coordinator, client):
    token = coordinator.enrol("faulty")
    client.submit(A, B)
    slot = lease(coordinator, token, wait=30).json()["result"]
    wrong = io.BytesIO()
    np.save(wrong, np.ones(slot["shape"], slot["dtype"]))
    coordinator.request("PUT", slot["url"], token=token, body=wrong.getvalue())
    row = worker_row(dashboard, "faulty")
    expect(row).to_contain_text("suspended")
    expect(row).to_contain_text("1 rejected")

    button(row, "Restore faulty").click()
    expect(row.get_by_role("button")).to_have_text(["Revoke"])
    assert lease(coordinator, token).status == 204
    coordinator.start_worker(token)
    expect(row).to_contain_text("online")


def test_markup_in_a_name_is_only_text(dashboard, coordinator, client):
    token = apply(coordinator, MARKUP)
    button(dashboard, f"Approve {MARKUP}").click()
    expect(dashboard.get_by_role("dialog")).to_contain_text(MARKUP)
    confirm(dashboard, "Approve")
    expect(worker_row(dashboard, MARKUP).get_by_role("button")).to_have_text(["Revoke"])
    client.submit(A, B)
    lease(coordinator, token, wait=30)
    expect(dashboard.locator("#share-list")).to_contain_text(MARKUP)
    expect(dashboard.locator("main, dialog").locator("img, b")).to_have_count(0)


def test_a_refused_name_is_explained(dashboard):
    dashboard.get_by_label("Name").fill("   ")
    button(dashboard, "Add worker").click()
    expect(dashboard.get_by_role("alert")).to_contain_text("printable characters")


def test_the_list_goes_past_its_first_page(dashboard, coordinator):
    for number in range(205):
        coordinator.enrol(f"node-{number}")
    expect(dashboard.locator("#worker-list li")).to_have_count(205)


def test_a_name_that_is_taken_is_warned_of_when_adding_and_when_approving(dashboard, coordinator):
    warning = dashboard.locator("#worker-warning")
    coordinator.enrol(MARKUP)
    for name, wanted in [(MARKUP, re.compile("two tokens.*sdmm workers rotate w_")), ("bob", "")]:
        dashboard.get_by_label("Name").fill(name)
        button(dashboard, "Add worker").click()
        expect(warning).to_have_text(wanted)
        expect(warning.locator("*")).to_have_count(0)
        expect(button(dashboard, "Add worker")).to_be_enabled()

    apply(coordinator, "Bob")
    button(dashboard, "Approve Bob").click()
    expect(dashboard.get_by_role("dialog")).to_contain_text("Another worker has this name")
    confirm(dashboard, "Approve")
    expect(warning).to_contain_text('also named "bob"')
