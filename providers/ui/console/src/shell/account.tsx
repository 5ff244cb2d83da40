export const Account = () => <div className="account" />;
