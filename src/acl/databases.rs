//! The databases that a selector allows, by Valkey's rules: `alldbs`, `resetdbs` and `db=1,2`.

use std::collections::BTreeSet;

use super::selector::SYNTAX;

const OUT_OF_RANGE: &str = "The provided database ID is out of range";

/// A database that a request would use.
#[derive(Clone, Copy)]
pub enum DatabaseUse {
    Selected(usize),
    /// The argument at `index` names it.
    Named {
        index: usize,
        db: usize,
    },
    /// Every one of so many.
    All(usize),
}

#[derive(Clone)]
pub(super) enum Databases {
    All,
    Only(BTreeSet<usize>),
}

impl Databases {
    /// Reads what follows `db=`.
    pub fn parse(list: &[u8]) -> Result<Self, &'static str> {
        let list = str::from_utf8(list).map_err(|_| SYNTAX)?;
        let mut databases = BTreeSet::new();
        for number in list.split(',') {
            let number: i64 = number.parse().map_err(|_| SYNTAX)?;
            if !(0..=i64::from(i32::MAX)).contains(&number) {
                return Err(OUT_OF_RANGE);
            }
            databases.insert(number as usize);
        }
        Ok(Self::Only(databases))
    }

    pub fn allow(&self, used: DatabaseUse) -> bool {
        let Self::Only(allowed) = self else {
            return true;
        };
        match used {
            DatabaseUse::Selected(db) | DatabaseUse::Named { db, .. } => allowed.contains(&db),
            DatabaseUse::All(count) => allowed.range(..count).count() == count,
        }
    }

    /// The rule that gives it. There is none for all databases, so that Redis can read the user.
    pub fn describe(&self) -> Option<String> {
        let Self::Only(allowed) = self else {
            return None;
        };
        if allowed.is_empty() {
            return Some("resetdbs".into());
        }
        let numbers: Vec<_> = allowed.iter().map(usize::to_string).collect();
        Some(format!("db={}", numbers.join(",")))
    }
}
