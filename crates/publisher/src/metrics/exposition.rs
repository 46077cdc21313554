//! Gathers one scrape's samples into families.

use std::collections::BTreeMap;

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

type Labels<'a> = &'a [(&'a str, &'a str)];

/// Names are given without their `grindgate_` prefix.
#[derive(Default)]
pub(super) struct Exposition {
    families: BTreeMap<&'static str, MetricFamily>,
}

impl Exposition {
    /// A value that is not finite is left out.
    pub(super) fn gauge(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: f64) {
        if value.is_finite() {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            self.add(name, help, MetricType::GAUGE, labels, Metric::from_gauge(gauge));
        }
    }

    pub(super) fn flag(
        &mut self,
        name: &'static str,
        help: &str,
        labels: Labels<'_>,
        is_set: bool,
    ) {
        self.gauge(name, help, labels, is_set.into());
    }

    pub(super) fn counter(
        &mut self,
        name: &'static str,
        help: &str,
        labels: Labels<'_>,
        value: f64,
    ) {
        let (mut metric, mut counter) = (Metric::default(), Counter::default());
        counter.set_value(value);
        metric.set_counter(counter);
        self.add(name, help, MetricType::COUNTER, labels, metric);
    }

    fn add(
        &mut self,
        name: &'static str,
        help: &str,
        kind: MetricType,
        labels: Labels<'_>,
        mut metric: Metric,
    ) {
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        metric.set_label(labels.iter().map(pair).collect());
        let family = self.families.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("grindgate_{name}"));
            family.set_help(help.into());
            family.set_field_type(kind);
            family
        });
        family.mut_metric().push(metric);
    }

    pub(super) fn render(self, histograms: Vec<MetricFamily>) -> String {
        let all = self.families.into_values().chain(histograms);
        let families: Vec<_> = all.filter(|family| !family.get_metric().is_empty()).collect();
        TextEncoder.encode_to_string(&families).expect("every family has a name and a sample")
    }
}
