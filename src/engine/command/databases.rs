//! Which databases a command uses, for ACL.

use crate::resp::Request;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Databases {
    /// The selected one, if the command touches data at all.
    Selected,
    /// It selects the one that its first argument names.
    Selects,
    /// Those that its first two arguments name, and no other.
    FirstTwo,
    /// The selected one, and the one named at this index.
    AlsoAt(usize),
    /// The selected one, and any that follows this keyword, from this index on.
    AlsoAfter(&'static str, usize),
    All,
}

impl Databases {
    /// The indexes of the arguments that name a database.
    pub fn named_in(self, request: Request) -> Vec<usize> {
        match self {
            Self::Selected | Self::All => Vec::new(),
            Self::Selects => vec![1],
            Self::FirstTwo => vec![1, 2],
            Self::AlsoAt(index) => vec![index],
            Self::AlsoAfter(keyword, from) => {
                let arguments = request.iter().enumerate().skip(from);
                arguments
                    .filter(|(_, word)| word.eq_ignore_ascii_case(keyword.as_bytes()))
                    .map(|(index, _)| index + 1)
                    .collect()
            }
        }
    }

    pub fn includes_selected(self) -> bool {
        matches!(self, Self::Selected | Self::AlsoAt(_) | Self::AlsoAfter(..))
    }
}
