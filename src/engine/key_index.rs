//! A map from a database and a key, which can be looked up without allocating.

use crate::sys::random::HashMap;

pub struct KeyIndex<V>(HashMap<usize, HashMap<Vec<u8>, V>>);

impl<V> Default for KeyIndex<V> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<V: Default> KeyIndex<V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, db: usize, key: &[u8]) -> Option<&V> {
        self.0.get(&db)?.get(key)
    }

    pub fn get_mut(&mut self, db: usize, key: &[u8]) -> Option<&mut V> {
        self.0.get_mut(&db)?.get_mut(key)
    }

    pub fn get_or_default(&mut self, db: usize, key: &[u8]) -> &mut V {
        let keys = self.0.entry(db).or_default();
        keys.entry(key.to_vec()).or_default()
    }

    pub fn remove(&mut self, db: usize, key: &[u8]) -> Option<V> {
        let keys = self.0.get_mut(&db)?;
        let removed = keys.remove(key);
        if keys.is_empty() {
            self.0.remove(&db);
        }
        removed
    }

    pub fn keys_in(&self, db: usize) -> impl Iterator<Item = &Vec<u8>> {
        self.0.get(&db).into_iter().flat_map(HashMap::keys)
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values().flat_map(HashMap::values)
    }
}
