//! The ends of a range of scores or members.

/// A cut between scores: just below `score`, or just above it.
#[derive(Debug, Clone, Copy)]
pub enum ScoreCut {
    Below(f64),
    Above(f64),
}

impl ScoreCut {
    #[inline]
    pub fn is_after(self, score: f64) -> bool {
        match self {
            Self::Below(cut) => score < cut,
            Self::Above(cut) => score <= cut,
        }
    }
}

/// A cut between members, in the order of their bytes.
#[derive(Debug, Clone, Copy)]
pub enum MemberCut<'a> {
    Start,
    Below(&'a [u8]),
    Above(&'a [u8]),
    End,
}

impl MemberCut<'_> {
    #[inline]
    pub fn is_after(self, member: &[u8]) -> bool {
        match self {
            Self::Start => false,
            Self::Below(cut) => member < cut,
            Self::Above(cut) => member <= cut,
            Self::End => true,
        }
    }
}
