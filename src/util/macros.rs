//! Macros that write the boilerplate of options: enums with names, and the setters of builders.

/// Declares a public enum with `Display`, `FromStr` and serde under the given names.
/// `$what` describes the enum in the error for an unknown name, as in "unknown engine".
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident, $what:literal { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            pub(crate) const NAMES: &'static [&'static str] = &[$($text),+];

            /// The name in options and results.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
                out.write_str(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)+
                    _ => Err($crate::Error::usage(format!(
                        "unknown {} {}{}",
                        $what,
                        $crate::error::quoted(text),
                        $crate::error::suggestion(text, Self::NAMES)
                    ))),
                }
            }
        }
    };
}
pub(crate) use named_enum;

/// Declares builder methods that each store `Some(value)` in the field of the same name.
macro_rules! optional_setters {
    ($($(#[$meta:meta])* $field:ident: $type:ty,)+) => {$(
        $(#[$meta])*
        #[must_use]
        pub fn $field(mut self, $field: $type) -> Self {
            self.$field = Some($field.into());
            self
        }
    )+};
}
pub(crate) use optional_setters;

/// Declares builder methods that each store their value in the field of the same name.
macro_rules! setters {
    ($($(#[$meta:meta])* $field:ident: $type:ty,)+) => {$(
        $(#[$meta])*
        #[must_use]
        pub fn $field(mut self, $field: $type) -> Self {
            self.$field = $field;
            self
        }
    )+};
}
pub(crate) use setters;
