//! Reading literals on trial, for a statement that may yet be parsed and planned as it stands.
//!
//! A rehearsal sends no notice and runs no domain's checks, which would then happen twice. It is spoiled instead.

use std::cell::Cell;

use lockpoint_types::Result;

use super::Context;

#[derive(Default)]
pub(crate) struct Rehearsal {
    stage: Cell<Stage>,
    transient_reads: Cell<u64>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Off,
    On,
    Spoiled,
}

impl Rehearsal {
    /// Whether an effect is to be left out.
    pub(super) fn suppresses_effect(&self) -> bool {
        let is_on = self.stage.get() != Stage::Off;
        if is_on {
            self.stage.set(Stage::Spoiled);
        }
        is_on
    }

    /// Something was asked that may have another answer later, under the same catalog and settings.
    pub(super) fn note_transient_read(&self) {
        self.transient_reads.set(self.transient_reads.get() + 1);
    }

    pub fn transient_reads(&self) -> u64 {
        self.transient_reads.get()
    }

    pub(super) fn abandon(&self) {
        self.stage.take();
    }
}

impl Context {
    /// None also if the rehearsal was spoiled.
    pub(crate) fn rehearse<T>(
        &self,
        body: impl FnOnce() -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let stage = &self.statement.rehearsal.stage;
        stage.set(Stage::On);
        let outcome = body();
        let is_sound = stage.take() == Stage::On;
        Ok(outcome?.filter(|_| is_sound))
    }
}
