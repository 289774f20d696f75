from edge.estimate import Estimate
from edge.live.alerts import AlertRules, Alerts


def events(*stretches):
    """From (index, seconds) pairs."""
    alerts, indices = Alerts(AlertRules(), 0.25), [index for index, seconds in stretches for _ in range(4 * seconds)]
    changes = [
        (hop / 4, alerts.push(Estimate(hop / 4, "", None, None, index, {}))) for hop, index in enumerate(indices, 1)
    ]
    return [(t, label.removeprefix("alert: ")) for t, label in changes if label]


def test_only_a_sustained_level_alerts():
    assert events((0.9, 9), (0.7, 1), (0.9, 9), (0.1, 119)) == []
    assert events((0.1, 120), (0.9, 10)) == [(120, "underload"), (120.25, "clear"), (130, "overload")]


def test_an_alert_does_not_flicker_at_its_threshold():
    assert events((0.8, 10), *[(0.65, 1), (0.8, 1)] * 5, (0.55, 1)) == [(10, "overload"), (20.25, "clear")]


def test_an_alert_outlasts_a_clench_but_not_a_lost_signal():
    assert events((0.9, 10), (None, 3), (0.9, 1), (None, 6), (0.9, 9)) == [(10, "overload"), (19, "clear")]


def test_an_unfit_baseline_clears_an_alert_and_restarts_the_count():
    alerts, changes = Alerts(AlertRules(), 0.25), []
    for hop in range(1, 241):
        estimate = Estimate(hop / 4, "ok", "high", None, 0.9, {}, baseline_fits=not 12 < hop / 4 <= 40)
        if label := alerts.push(estimate):
            changes.append((estimate.t, label))
        assert estimate.baseline_fits or estimate.alert is None
    assert changes == [(10, "alert: overload"), (12.25, "alert: clear"), (50, "alert: overload")]
