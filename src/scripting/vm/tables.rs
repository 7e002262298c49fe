//! Tables and the registry. All access is raw: no metamethod runs.

use std::ffi::c_int;

use super::{Fault, Kind, Outcome, Pinned, Slot, Stack, ffi};

/// The bytes of an element of an array.
const ELEMENT_SIZE: usize = 16;

/// Values that the sandbox keeps in the registry. Positive keys there are for [`Pinned`] values.
#[derive(Clone, Copy)]
pub enum Known {
    /// The table behind a script's read-only globals.
    Globals = -1,
    /// The same while a library loads.
    LoaderGlobals = -2,
    /// The metatable whose `__index` chooses between those two.
    GlobalsSwitch = -3,
    /// The contents of each read-only table, by the empty table that stands for it.
    ReadOnlyContents = -4,
    ErrorHandler = -5,
    UnprotectedMessages = -6,
}

impl Stack<'_> {
    /// Pushes a table with room for an array of `len`.
    #[inline]
    pub fn push_table(&mut self, len: usize) -> Outcome<Slot> {
        let size = len.saturating_mul(ELEMENT_SIZE);
        self.afford(size)?;
        self.spend_on_bytes(size)?;
        let slot = self.claim_slot()?;
        // SAFETY: there is room, and `afford` has bounded the length.
        self.allocate(size, || unsafe {
            ffi::lua_createtable(self.state, len as c_int, 0);
        })?;
        Ok(slot)
    }

    /// What `#` gives.
    #[inline]
    pub fn len(&self, table: Slot) -> usize {
        self.expect_table(table);
        // SAFETY: the slot exists.
        unsafe { ffi::lua_objlen(self.state, table) }
    }

    /// Replaces the key on top with its value.
    #[inline]
    pub fn get(&mut self, table: Slot) -> Kind {
        self.expect_table(table);
        assert!(self.top > self.floor);
        // SAFETY: there are a table and a key.
        unsafe { ffi::lua_rawget(self.state, table) };
        self.kind(self.top)
    }

    #[inline]
    pub fn push_field(&mut self, table: Slot, name: &str) -> Outcome<Kind> {
        self.push_bytes(name)?;
        Ok(self.get(table))
    }

    #[inline]
    pub fn push_element(&mut self, table: Slot, index: c_int) -> Outcome {
        self.expect_table(table);
        self.claim_slot()?;
        // SAFETY: there are a table and room.
        unsafe { ffi::lua_rawgeti(self.state, table, index) };
        Ok(())
    }

    /// Pops a value and the key below it into a table.
    #[inline]
    pub fn set(&mut self, table: Slot) -> Outcome {
        self.prepare_to_set(table, 2)?;
        if self.kind(self.top - 1) == Kind::Nil {
            return Err(Fault::Plain("table index is nil"));
        } else if self.number(self.top - 1).is_some_and(f64::is_nan) {
            return Err(Fault::Plain("table index is NaN"));
        }
        self.top -= 2;
        // SAFETY: there are a table, a valid key and a value.
        self.allocate(0, || unsafe { ffi::lua_rawset(self.state, table) })
    }

    /// Pops a value into a table.
    #[inline]
    pub fn set_field(&mut self, table: Slot, name: &str) -> Outcome {
        self.push_bytes(name)?;
        self.sink_below(1);
        self.set(table)
    }

    /// Pops a value into a table.
    #[inline]
    pub fn set_element(&mut self, table: Slot, index: c_int) -> Outcome {
        self.prepare_to_set(table, 1)?;
        self.top -= 1;
        // SAFETY: there are a table and a value.
        self.allocate(0, || unsafe { ffi::lua_rawseti(self.state, table, index) })
    }

    /// Visits the slots of each key and its value, until `visit` says false. No table may change meanwhile.
    pub fn traverse(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Outcome<bool>,
    ) -> Outcome {
        self.expect_table(table);
        self.push_nil()?;
        // The value needs a slot too.
        self.push_nil()?;
        self.pop();
        let key = self.top;
        let floor = std::mem::replace(&mut self.floor, key);
        let mut outcome = Ok(true);
        while let Ok(true) = outcome {
            // SAFETY: there is room, and the key is nil or the last one, which the floor has kept as it was.
            if unsafe { ffi::lua_next(self.state, table) } == 0 {
                self.top -= 1;
                break;
            }
            self.top += 1;
            outcome = self.spend(1).and_then(|()| visit(self, key, key + 1));
            self.truncate(key);
        }
        self.floor = floor;
        self.truncate(key - 1);
        outcome.map(drop)
    }

    pub fn count_entries(&mut self, table: Slot) -> Outcome<usize> {
        let mut count = 0;
        self.traverse(table, |_, _, _| {
            count += 1;
            Ok(true)
        })?;
        Ok(count)
    }

    #[inline]
    pub fn has_metatable(&mut self, slot: Slot) -> Outcome<bool> {
        assert!((1..=self.top).contains(&slot));
        self.claim_slot()?;
        // SAFETY: the slot exists, and there is room for the metatable, if one is pushed.
        let has_one = unsafe { ffi::lua_getmetatable(self.state, slot) } != 0;
        self.pop();
        Ok(has_one)
    }

    /// Pops a table, to be the metatable of a table, or of all values of another kind.
    pub fn set_metatable(&mut self, slot: Slot) {
        self.expect_table(self.top);
        assert!(self.top > self.floor && (1..self.top).contains(&slot));
        self.top -= 1;
        // SAFETY: the slot exists, and a table is on top.
        unsafe { ffi::lua_setmetatable(self.state, slot) };
    }

    pub fn push_globals(&mut self) -> Outcome<Slot> {
        let slot = self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_pushvalue(self.state, ffi::LUA_GLOBALSINDEX) };
        Ok(slot)
    }

    /// Pops a table, to be the globals of all code compiled from now on.
    pub fn set_globals(&mut self) {
        self.expect_table(self.top);
        assert!(self.top > self.floor);
        self.top -= 1;
        // SAFETY: a table is on top.
        unsafe { ffi::lua_replace(self.state, ffi::LUA_GLOBALSINDEX) };
    }

    #[inline]
    pub fn push_known(&mut self, known: Known) -> Outcome<Slot> {
        self.push_registered(known as c_int)
    }

    /// Pops a value into the registry.
    pub fn set_known(&mut self, known: Known) {
        assert!(self.top > self.floor);
        self.top -= 1;
        // SAFETY: there is a value.
        unsafe { ffi::lua_rawseti(self.state, ffi::LUA_REGISTRYINDEX, known as c_int) };
    }

    #[inline]
    pub fn push_pinned(&mut self, pinned: &Pinned) -> Outcome<Slot> {
        self.push_registered(pinned.reference)
    }

    pub fn pin(&mut self, slot: Slot) -> Outcome<Pinned> {
        self.push_copy(slot)?;
        // `luaL_ref` needs a slot of its own.
        self.push_nil()?;
        self.pop();
        self.top -= 1;
        // SAFETY: there are a value, which this pops, and room.
        let reference = unsafe { ffi::luaL_ref(self.state, ffi::LUA_REGISTRYINDEX) };
        Ok(Pinned {
            reference,
            released: self.monitor.released.clone(),
        })
    }

    #[inline]
    fn push_registered(&mut self, key: c_int) -> Outcome<Slot> {
        let slot = self.claim_slot()?;
        // SAFETY: there is room.
        unsafe { ffi::lua_rawgeti(self.state, ffi::LUA_REGISTRYINDEX, key) };
        Ok(slot)
    }

    #[inline]
    fn expect_table(&self, slot: Slot) {
        assert!(self.kind(slot) == Kind::Table);
    }

    #[inline]
    fn prepare_to_set(&self, table: Slot, operands: Slot) -> Outcome {
        self.expect_table(table);
        self.expect_no_traversal(operands);
        self.afford(0)
    }

    /// `lua_next` would raise if its key had gone from the table.
    #[inline]
    pub(super) fn expect_no_traversal(&self, operands: Slot) {
        assert!(self.floor == self.argument_count() && self.top - operands >= self.floor);
    }
}
