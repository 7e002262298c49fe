//! The report behind `INFO` and `/metrics`: sections of named, typed values.
//!
//! A field is declared once. It is a line of `INFO`, and a metric too if it names one.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

#[derive(Default)]
pub struct Report {
    pub(super) sections: Vec<Section>,
}

/// Which forms of `INFO` show a section that they do not name.
#[derive(Clone, Copy)]
pub enum Shown {
    ByDefault,
    WithAll,
    OnlyByName,
}

pub(super) struct Section {
    title: &'static str,
    pub fields: Fields,
}

/// The fields of a section, or the parts of one field.
#[derive(Default)]
pub struct Fields(pub(super) Vec<Field>);

pub struct Field {
    pub(super) name: &'static str,
    /// The end of the name, where there are several alike: `db0`, `cmdstat_get`.
    pub(super) suffix: Cow<'static, str>,
    pub(super) value: Value,
    /// The metrics that show the value, without `redis_`. A name in `_total` is a counter.
    pub(super) metrics: Vec<&'static str>,
    /// The labels of its metrics, and of those of its parts.
    pub(super) labels: Vec<(&'static str, String)>,
    pub(super) is_instance_label: bool,
}

pub enum Value {
    Integer(i128),
    /// A number, and how many decimal places to show.
    Decimal(f64, usize),
    Percent(f64),
    /// Bytes as people read them, such as `1.50M`.
    HumanSize(usize),
    /// A duration in whole seconds. Metrics have the next two in seconds as well.
    Seconds(Duration),
    Milliseconds(Duration),
    Microseconds(Duration),
    /// `ok` or `err`.
    Ok(bool),
    /// `up` or `down`.
    Up(bool),
    Text(Cow<'static, str>),
    /// Such as `keys=1,expires=0`.
    Parts(Fields),
}

impl Report {
    pub fn add_section(&mut self, title: &'static str, fields: Fields) {
        self.sections.push(Section { title, fields });
    }
}

impl Fields {
    pub fn add(&mut self, name: &'static str, value: impl Into<Value>) -> &mut Field {
        self.add_with_suffix(name, "", value)
    }

    pub fn add_with_suffix(
        &mut self,
        name: &'static str,
        suffix: impl Into<Cow<'static, str>>,
        value: impl Into<Value>,
    ) -> &mut Field {
        let index = self.0.len();
        self.0.push(Field {
            name,
            suffix: suffix.into(),
            value: value.into(),
            metrics: Vec::new(),
            labels: Vec::new(),
            is_instance_label: false,
        });
        &mut self.0[index]
    }

    /// Adds a size, and after it the same as people read it. It returns the first.
    pub fn add_size(&mut self, name: &'static str, bytes: usize) -> &mut Field {
        let index = self.0.len();
        self.add(name, bytes);
        self.add_with_suffix(name, "_human", Value::HumanSize(bytes));
        &mut self.0[index]
    }
}

impl Field {
    pub fn metric(&mut self, name: &'static str) -> &mut Self {
        self.metrics.push(name);
        self
    }

    pub fn label(&mut self, name: &'static str, value: impl Into<String>) -> &mut Self {
        self.labels.push((name, value.into()));
        self
    }

    /// Makes the field a label of the metric `instance_info`.
    pub fn instance_label(&mut self) -> &mut Self {
        self.is_instance_label = true;
        self
    }
}

impl Value {
    /// Whole seconds, or -1 for something that has not happened.
    pub fn seconds_or_never(duration: Option<Duration>) -> Self {
        duration.map_or(Self::Integer(-1), Self::Seconds)
    }

    /// A percentage without its sign, which is zero while the total is unknown.
    pub fn progress(done: u64, total: u64) -> Self {
        if total == 0 {
            return Self::Decimal(0.0, 2);
        }
        Self::Decimal(done as f64 * 100.0 / total as f64, 2)
    }
}

macro_rules! integer_values {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Value {
            fn from(number: $integer) -> Self {
                Self::Integer(number as i128)
            }
        }
    )*};
}

integer_values!(bool, u16, u32, u64, usize, i32, i64, i128);

impl From<&'static str> for Value {
    fn from(text: &'static str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl From<Fields> for Value {
    fn from(parts: Fields) -> Self {
        Self::Parts(parts)
    }
}

/// The text of `INFO`.
impl Display for Report {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        for (index, section) in self.sections.iter().enumerate() {
            if index > 0 {
                out.write_str("\r\n")?;
            }
            write!(out, "# {}\r\n", section.title)?;
            for field in &section.fields.0 {
                write_field(out, field, ":")?;
                out.write_str("\r\n")?;
            }
        }
        Ok(())
    }
}

impl Display for Value {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(out),
            Self::Decimal(number, places) => write!(out, "{number:.places$}"),
            Self::Percent(percent) => write!(out, "{percent:.2}%"),
            Self::HumanSize(bytes) => write_human_size(out, *bytes),
            Self::Seconds(duration) => duration.as_secs().fmt(out),
            Self::Milliseconds(duration) => duration.as_millis().fmt(out),
            Self::Microseconds(duration) => duration.as_micros().fmt(out),
            Self::Ok(true) => out.write_str("ok"),
            Self::Ok(false) => out.write_str("err"),
            Self::Up(true) => out.write_str("up"),
            Self::Up(false) => out.write_str("down"),
            Self::Text(text) => out.write_str(&on_one_line(text)),
            Self::Parts(parts) => {
                for (index, part) in parts.0.iter().enumerate() {
                    if index > 0 {
                        out.write_str(",")?;
                    }
                    write_field(out, part, "=")?;
                }
                Ok(())
            }
        }
    }
}

fn write_field(out: &mut Formatter, field: &Field, separator: &str) -> fmt::Result {
    out.write_str(field.name)?;
    if !field.suffix.is_empty() {
        out.write_str(&on_one_line(&field.suffix))?;
    }
    out.write_str(separator)?;
    field.value.fmt(out)
}

fn write_human_size(out: &mut Formatter, bytes: usize) -> fmt::Result {
    const UNITS: [&str; 5] = ["K", "M", "G", "T", "P"];
    if bytes < 1024 {
        return write!(out, "{bytes}B");
    }
    let power = (bytes.ilog(1024) as usize).min(UNITS.len());
    let size = bytes as f64 / 1024f64.powi(power as i32);
    write!(out, "{size:.2}{}", UNITS[power - 1])
}

/// A path, a host name or an error code must not be able to forge a field.
pub(super) fn on_one_line(text: &str) -> Cow<'_, str> {
    if text.contains(['\r', '\n']) {
        text.replace(['\r', '\n'], " ").into()
    } else {
        text.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_is_one_line_of_its_section() {
        let mut first = Fields::default();
        first.add_size("size", 1536);
        first.add("path", "a\r\nrole:master");
        let mut parts = Fields::default();
        parts.add("usec", Value::Microseconds(Duration::from_nanos(2999)));
        parts.add("each", Value::Decimal(1.5, 2));
        let mut second = Fields::default();
        second.add_with_suffix("stat_", "a\nb", parts);
        let mut report = Report::default();
        report.add_section("One", first);
        report.add_section("Two", second);
        assert_eq!(
            report.to_string(),
            "# One\r\nsize:1536\r\nsize_human:1.50K\r\npath:a  role:master\r\n\r\n\
             # Two\r\nstat_a b:usec=2,each=1.50\r\n"
        );
    }
}
