//! Turns the list of predictors into the two enums that the other stages use.

macro_rules! register {
    ($($module:ident :: $name:ident,)+) => {
        /// A kind of predictor, before it has learnt anything.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Learner {
            $($name,)+
        }

        /// A predictor of any kind. A model file names it by its type, in snake case.
        #[derive(Clone, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub(crate) enum AnyPredictor {
            $($name(Box<$module::$name>),)+
        }

        impl Learner {
            pub const ALL: &[Self] = &[$(Self::$name,)+];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => <$module::$name as predictor::Predictor>::name(),)+
                }
            }

            pub fn is_basic(self) -> bool {
                match self {
                    $(Self::$name => <$module::$name as predictor::Predictor>::is_basic(),)+
                }
            }

            pub fn stands_alone(self) -> bool {
                match self {
                    $(Self::$name => <$module::$name as predictor::Predictor>::stands_alone(),)+
                }
            }

            pub fn suits(self, prospect: &Prospect) -> bool {
                match self {
                    $(Self::$name => <$module::$name as predictor::Predictor>::suits(prospect),)+
                }
            }

            pub fn learn(self, lesson: &Lesson) -> $crate::Result<AnyPredictor> {
                Ok(match self {
                    $(Self::$name => AnyPredictor::$name(Box::new(predictor::Predictor::learn(lesson)?)),)+
                })
            }
        }

        impl AnyPredictor {
            pub fn learner(&self) -> Learner {
                match self {
                    $(Self::$name(_) => Learner::$name,)+
                }
            }

            pub fn get(&self) -> &dyn predictor::Predictor {
                match self {
                    $(Self::$name(predictor) => predictor.as_ref(),)+
                }
            }
        }
    };
}
pub(super) use register;
