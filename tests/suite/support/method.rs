//! The two ways of taking a snapshot in the background.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Forkless,
    Fork,
}

impl Method {
    /// As in `bgsave-default-method` and `INFO`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Forkless => "forkless",
            Self::Fork => "fork",
        }
    }
}

/// Makes two tests of a function that takes a `Method`.
macro_rules! test_each_method {
    ($test:ident) => {
        mod $test {
            use $crate::support::Method;

            #[test]
            fn forkless() {
                super::$test(Method::Forkless);
            }

            #[test]
            fn fork() {
                super::$test(Method::Fork);
            }
        }
    };
}

pub(crate) use test_each_method;
