//! A configuration that cannot be put into force.

use crate::config::Directive;

pub struct Refusal {
    subject: Subject,
    pub cause: String,
}

enum Subject {
    /// By its main name.
    Directive(&'static str),
    Tls,
}

impl Refusal {
    pub fn of(directive: &'static str, cause: impl Into<String>) -> Self {
        debug_assert!(Directive::find(directive.as_bytes()).is_some());
        Self {
            subject: Subject::Directive(directive),
            cause: cause.into(),
        }
    }

    /// For the `tls-*` directives, which are put into force together.
    pub fn of_tls(cause: String) -> Self {
        Self {
            subject: Subject::Tls,
            cause,
        }
    }

    pub fn is_about(&self, directive: &Directive) -> bool {
        match self.subject {
            Subject::Directive(name) => directive.name() == name,
            Subject::Tls => directive.is_for_tls(),
        }
    }
}
