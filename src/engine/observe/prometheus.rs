//! The report in Prometheus's text format, under redis_exporter's names.
//!
//! Only the fields that name a metric are shown, so nothing that `INFO` gains can leak through.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::report::{Field, Report, Value, on_one_line};

/// The series of one metric.
struct Family {
    /// Where `INFO` has the same value.
    source: String,
    /// By their labels. Prometheus refuses a scrape with a series twice, which odd error codes or
    /// replicas could cause.
    samples: BTreeMap<String, f64>,
}

#[derive(Default)]
struct Exposition {
    families: BTreeMap<&'static str, Family>,
}

pub fn render(report: &Report) -> String {
    let mut exposition = Exposition::default();
    let mut instance = Vec::new();
    for field in report.sections.iter().flat_map(|section| &section.fields.0) {
        exposition.add_field(field);
        if field.is_instance_label {
            instance.push((field.name, field.value.to_string()));
        }
    }
    instance.sort();
    exposition.add_sample("up", "the server itself", &[], 1.0);
    exposition.add_sample("instance_info", "the server section", &instance, 1.0);
    exposition.to_string()
}

impl Exposition {
    fn add_field(&mut self, field: &Field) {
        let Value::Parts(parts) = &field.value else {
            self.add_metrics(field, field.name, &field.labels);
            return;
        };
        for part in &parts.0 {
            let source = format!("{} of {}*", part.name, field.name);
            self.add_metrics(part, &source, &field.labels);
        }
    }

    fn add_metrics(&mut self, field: &Field, source: &str, labels: &[(&str, String)]) {
        let Some(number) = number(&field.value) else {
            return;
        };
        for metric in &field.metrics {
            self.add_sample(metric, source, labels, number);
        }
    }

    fn add_sample(
        &mut self,
        metric: &'static str,
        source: &str,
        labels: &[(&str, String)],
        number: f64,
    ) {
        let family = self.families.entry(metric).or_insert_with(|| Family {
            source: source.into(),
            samples: BTreeMap::new(),
        });
        family.samples.insert(label_set(labels), number);
    }
}

impl Display for Exposition {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        for (name, family) in &self.families {
            let kind = if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            };
            writeln!(out, "# HELP redis_{name} From INFO: {}.", family.source)?;
            writeln!(out, "# TYPE redis_{name} {kind}")?;
            for (labels, number) in &family.samples {
                writeln!(out, "redis_{name}{labels} {number}")?;
            }
        }
        Ok(())
    }
}

/// The value as precise as `INFO` has it, and in seconds if it is a duration.
fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Decimal(number, places) => {
            let scale = 10f64.powi(places as i32);
            Some((number * scale).round() / scale)
        }
        Value::Seconds(duration) => Some(duration.as_secs() as f64),
        Value::Milliseconds(duration) => Some(duration.as_millis() as f64 / 1e3),
        Value::Microseconds(duration) => Some(duration.as_micros() as f64 / 1e6),
        Value::Ok(holds) | Value::Up(holds) => Some(f64::from(holds)),
        Value::Percent(_) | Value::HumanSize(_) | Value::Text(_) | Value::Parts(_) => None,
    }
}

fn label_set(labels: &[(&str, String)]) -> String {
    if labels.is_empty() {
        return String::new();
    }
    let mut pairs = Vec::new();
    for (name, value) in labels {
        let escaped = on_one_line(value)
            .replace('\\', "\\\\")
            .replace('"', "\\\"");
        pairs.push(format!("{name}=\"{escaped}\""));
    }
    format!("{{{}}}", pairs.join(","))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::report::Fields;
    use super::*;

    #[test]
    fn only_fields_that_name_a_metric_are_exposed() {
        let mut fields = Fields::default();
        fields.add("secret", 1);
        fields.add("role", "master").instance_label();
        for micros in [1000, 1500] {
            let mut parts = Fields::default();
            parts.add("hidden", 2);
            parts
                .add("usec", Value::Microseconds(Duration::from_micros(micros)))
                .metric("seconds_total");
            fields
                .add_with_suffix("stat_", "a", parts)
                .label("cmd", "\"a\n");
        }
        let mut report = Report::default();
        report.add_section("Only", fields);

        let text = render(&report);
        let samples: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
        let expected = [
            r#"redis_instance_info{role="master"} 1"#,
            r#"redis_seconds_total{cmd="\"a "} 0.0015"#,
            "redis_up 1",
        ];
        assert_eq!(samples, expected);
        assert!(text.contains("# TYPE redis_seconds_total counter\n"));
    }
}
