//! State that belongs to a room above the context, and lives as long as a connection or a transaction does.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

/// At most one value of each type. A room keeps its type private, so no other can reach its value.
#[derive(Default)]
pub(crate) struct RoomState(RefCell<Vec<Rc<dyn Any>>>);

impl RoomState {
    /// The value, which is made on first use.
    pub fn get<T: Any + Default>(&self) -> Rc<T> {
        if let Some(known) = self.find() {
            return known;
        }
        let made = Rc::new(T::default());
        self.0.borrow_mut().push(made.clone());
        made
    }

    /// The value, if it has been used.
    pub fn find<T: Any>(&self) -> Option<Rc<T>> {
        let values = self.0.borrow();
        let value = values.iter().find(|value| value.is::<T>())?;
        value.clone().downcast().ok()
    }
}
